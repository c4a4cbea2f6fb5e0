/* `coffer namespace export` and `import`. The file is a stream whose first and last chunks describe the tree. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/encoding.h"
#include "base/json/numbers.h"
#include "base/os/file.h"
#include "base/os/key_file.h"
#include "base/reader.h"
#include "cli/core/safe_print.h"
#include "cli/io/progress.h"
#include "cli/namespace/namespace.h"
#include "server/cells/encrypted_stream.h"

#define ENSURE_WRITTEN(condition) ENSURE(condition, ERR_INVALID, "cannot write the file: %s", strerror(errno))
/* How long to retry while the rows of a namespace that has just been deleted are being removed. */
#define RETRY_TIMEOUT (10 * SECOND)
#define RETRY_PAUSE (200 * MILLISECOND)
#define REFUSED "the file is refused"

/* What was written has been flushed and checked by then. */
static void close_file(FILE *file)
{
    (void)fclose(file);
}
DEFINE_CLEANUP(FILE, close_file)

typedef struct {
    Arena *arena;
    Client *client;
    StreamKey key;
    FILE *file;
    Stream *stream;
    Str path; /* of the namespace */
    Str id;   /* of the transfer, once there is one */
    int64_t sequence;
    int64_t namespaces;
    Progress progress;
    bool is_finished;
} TransferJob;

static RESULT read_key(Arena *arena, const Flags *flags, StreamKey *out)
{
    const Str key_file = flags_get(flags, "key-file");
    const Str passphrase_file = flags_get(flags, "passphrase-file");
    ENSURE((key_file.len > 0) != (passphrase_file.len > 0), ERR_INVALID, "give either -key-file or -passphrase-file");
    out->is_passphrase = key_file.len == 0;
    if (!out->is_passphrase)
        return file_read(arena, key_file, FILE_DEFAULT_LIMIT, &out->secret);
    GUARD(file_read_text(arena, passphrase_file, FILE_DEFAULT_LIMIT, &out->secret));
    out->secret = str_without_suffix(str_without_suffix(out->secret, STR("\n")), STR("\r"));
    return OK;
}

static RESULT open_job(Arena *arena, const Flags *flags, TransferJob *out)
{
    *out = (TransferJob){.arena = arena};
    GUARD(read_key(arena, flags, &out->key));
    return client_new(arena, flags, &out->client);
}

/*
 * After a failure, asks the server to drop what it holds for the job, which it would otherwise do only after a while.
 */
static RESULT abort_on_failure(TransferJob *job, Result result)
{
    if (!failed(result))
        return OK;
    progress_clear(&job->progress);
    const Str cause = str_copy(job->arena, str_of(error_message()));
    const Json *reply = NULL;
    const bool is_dropped = job->id.len == 0 || !failed(namespace_call_cells(job->client, job->arena, "DELETE",
                                                                             "transfers", job->id, NULL, &reply));
    if (is_dropped && reply != NULL)
        namespace_await_end(job->client, reply);
    return FAIL(result.kind, "%.*s%s", STR_ARG(cause), is_dropped ? "" : "\n\nThe server did not confirm an abort.");
}

static void note_start(TransferJob *job, const Json *transfer)
{
    job->id = json_get_str(transfer, "id");
    job->path = json_get_str(transfer, "path");
}

/* Export */

static RESULT write_bytes(const TransferJob *job, Str bytes)
{
    ENSURE_WRITTEN(fwrite(bytes.ptr, 1, bytes.len, job->file) == bytes.len);
    return OK;
}

static RESULT write_chunk(const TransferJob *job, Arena *arena, Str encoded, bool is_last)
{
    Str chunk;
    Str frame;
    ENSURE(base64_decode_vartime(arena, encoded, BASE64_STANDARD, &chunk), ERR_INVALID,
           "the server's parcel is not base64");
    GUARD(stream_push(job->stream, arena, chunk, is_last, &frame));
    return write_bytes(job, frame);
}

static RESULT export_next(TransferJob *job)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Json *body = json_new_object(arena);
    json_set_int(body, "sequence", ++job->sequence);
    const Json *reply = NULL;
    GUARD(namespace_call_cells(job->client, arena, "POST", "exports", job->id, body, &reply));
    GUARD(write_chunk(job, arena, json_get_str(reply, "parcel"), false));
    job->namespaces = json_get_count(reply, "namespaces_found");
    progress_update(&job->progress, json_get_count(reply, "namespaces_copied"), job->namespaces);
    job->is_finished = json_get(reply, "tree") != NULL;
    return job->is_finished ? write_chunk(job, arena, json_get_str(reply, "tree"), true) : OK;
}

static RESULT export_all(TransferJob *job, Str temporary, Str name)
{
    Str header;
    GUARD(stream_create(job->arena, job->key, &job->stream, &header));
    GUARD(write_bytes(job, header));
    Json *body = json_new_object(job->arena);
    json_set_str(body, "path", job->path);
    const Json *reply = NULL;
    GUARD(namespace_call_cells(job->client, job->arena, "POST", "exports", STR_EMPTY, body, &reply));
    note_start(job, reply);
    GUARD(write_chunk(job, job->arena, json_get_str(reply, "tree"), false));
    while (!job->is_finished)
        GUARD(export_next(job));
    job->id = STR_EMPTY;
    ENSURE_WRITTEN(fflush(job->file) == 0 && fsync(fileno(job->file)) == 0 && rename(temporary.ptr, name.ptr) == 0);
    return OK;
}

static RESULT run_export(Arena *arena, const Flags *flags)
{
    ENSURE(flags->arguments.count == 2, ERR_INVALID, "name the namespace, and then the file");
    TransferJob job;
    GUARD(open_job(arena, flags, &job));
    job.path = flags->arguments.items[0];
    const Str name = flags->arguments.items[1];
    GUARD(file_check_replaceable(name.ptr));
    const Str temporary = str_concat(arena, name, STR(".XXXXXX"));
    GUARD(arena_check(arena));
    const int descriptor = mkostemp((char *)temporary.ptr, O_CLOEXEC);
    ENSURE_WRITTEN(descriptor >= 0);
    SCOPED(close_file) FILE *file = job.file = fdopen(descriptor, "wb");
    job.progress = progress_start(STR("Exporting"), "namespaces", 0, 0);
    const Result exported = file != NULL ? export_all(&job, temporary, name) : OUT_OF_MEMORY;
    if (failed(exported))
        unlink(temporary.ptr);
    GUARD(abort_on_failure(&job, exported));
    progress_finish(&job.progress);
    print_out("Exported %.*s: %lld namespaces.\n", STR_ARG(job.path), (long long)job.namespaces);
    return OK;
}

/* Import */

static RESULT read_exactly(const TransferJob *job, Arena *arena, size_t size, Str *out)
{
    char *bytes = ARENA_ARRAY(arena, char, size);
    ENSURE_ALLOCATED(bytes);
    ENSURE(fread(bytes, 1, size, job->file) == size, ERR_INVALID, "%s",
           ferror(job->file) ? strerror(errno) : STREAM_DAMAGED);
    *out = str_bytes(bytes, size);
    return OK;
}

static RESULT read_chunk(TransferJob *job, Arena *arena, Str *out)
{
    Str bytes;
    uint64_t size = 0;
    GUARD(read_exactly(job, arena, STREAM_LENGTH_SIZE, &bytes));
    ENSURE(read_big_endian(&bytes, STREAM_LENGTH_SIZE, &size) && size <= STREAM_MAX_FRAME, ERR_INVALID, STREAM_DAMAGED);
    GUARD(read_exactly(job, arena, size, &bytes));
    GUARD(stream_pull(job->stream, arena, bytes, out, &job->is_finished));
    ENSURE(!job->is_finished || fgetc(job->file) == EOF, ERR_INVALID, STREAM_DAMAGED);
    return OK;
}

static RESULT read_from_start(TransferJob *job)
{
    Str header;
    job->is_finished = false;
    ENSURE(fseek(job->file, 0, SEEK_SET) == 0, ERR_INVALID, "it is read twice, so it cannot be a pipe");
    GUARD(read_exactly(job, job->arena, STREAM_HEADER_SIZE, &header));
    return stream_open(job->arena, job->key, header, &job->stream);
}

static RESULT try_key(TransferJob *job)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    Str chunk;
    GUARD(read_from_start(job));
    return read_chunk(job, arena, &chunk);
}

/* Leaves in the job the form of the key that the file was exported under. */
static RESULT find_key(TransferJob *job)
{
    const StreamKey given = job->key;
    const StrList forms = (given.is_passphrase ? key_file_text_forms : key_file_forms)(job->arena, given.secret);
    STRLIST_EACH (form, forms) {
        job->key.secret = *form;
        if (!failed(try_key(job)))
            return OK;
    }
    const char *damage = given.is_passphrase ? NULL : key_file_damage(job->arena, given.secret);
    job->key = given;
    const Result result = try_key(job); /* for its message */
    return failed(result) && damage != NULL ? FAIL(result.kind, "%s. The key file %s", error_message(), damage)
                                            : result;
}

/* Checks the whole file before any of it is sent to the server. */
static RESULT check_file(TransferJob *job, int64_t *chunks)
{
    GUARD(find_key(job));
    GUARD(read_from_start(job));
    for (*chunks = 0; !job->is_finished; ++*chunks) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        Str chunk;
        GUARD(read_chunk(job, arena, &chunk));
    }
    return read_from_start(job);
}

static RESULT send_chunk(TransferJob *job, Arena *arena, Json *body, const Json **reply)
{
    Str chunk = STR_EMPTY;
    GUARD(error_context(read_chunk(job, arena, &chunk), REFUSED));
    json_set_str(body, job->id.len == 0 || job->is_finished ? "tree" : "parcel",
                 base64_encode_vartime(arena, chunk, BASE64_STANDARD));
    for (const Duration deadline = clock_monotonic() + RETRY_TIMEOUT;; clock_sleep(RETRY_PAUSE)) {
        const Result sent = namespace_call_cells(job->client, arena, "POST", "imports", job->id, body, reply);
        if (!failed(sent))
            break;
        if (sent.kind != ERR_UNAVAILABLE || job->is_finished || clock_monotonic() > deadline)
            return sent;
    }
    job->namespaces = json_get_count(*reply, "namespaces_found");
    progress_update(&job->progress, job->sequence + 1, job->progress.total);
    return OK;
}

static RESULT import_all(TransferJob *job)
{
    const Json *reply = NULL;
    Json *body = json_new_object(job->arena);
    json_set_str(body, "path", job->path);
    GUARD(send_chunk(job, job->arena, body, &reply));
    note_start(job, reply);
    while (!job->is_finished) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        ENSURE_ALLOCATED(arena);
        body = json_new_object(arena);
        json_set_int(body, "sequence", ++job->sequence);
        GUARD(send_chunk(job, arena, body, &reply));
        if (job->is_finished)
            namespace_await_end(job->client, reply);
    }
    return OK;
}

static RESULT run_import(Arena *arena, const Flags *flags)
{
    ENSURE(flags->arguments.count > 0, ERR_INVALID, "name the file");
    TransferJob job;
    GUARD(open_job(arena, flags, &job));
    job.path = flags->arguments.count > 1 ? flags->arguments.items[1] : STR_EMPTY;
    SCOPED(close_file) FILE *file = job.file = fopen(flags->arguments.items[0].ptr, "rbe");
    ENSURE(file != NULL, ERR_INVALID, "cannot read the file: %s", strerror(errno));
    int64_t chunks = 0;
    GUARD(error_context(check_file(&job, &chunks), REFUSED));
    job.progress = progress_start(STR("Importing"), "parcels", 0, chunks);
    GUARD(abort_on_failure(&job, import_all(&job)));
    progress_finish(&job.progress);
    print_out("Imported %.*s: %lld namespaces.\n", STR_ARG(job.path), (long long)job.namespaces);
    return OK;
}

static const Flag FLAGS[] = {
    {"key-file", "<file>", NULL, "A file of at least 32 random bytes."},
    {"passphrase-file", "<file>", NULL, "In its place, a file that holds a passphrase."},
    {0},
};

const Command NAMESPACE_EXPORT_COMMAND = {
    .name = "export",
    .summary = "Write a namespace tree to an encrypted file",
    .example = "head -c 32 /dev/urandom > export.key\n"
               "coffer namespace export -key-file=export.key shop shop.coffer",
    .usage = " -key-file=<file> [options] <path> <file>",
    .flags = FLAGS,
    .max_arguments = 2,
    .run = run_export,
    .is_client = true,
};

const Command NAMESPACE_IMPORT_COMMAND = {
    .name = "import",
    .summary = "Create a namespace tree from an exported file, where it was or at another path",
    .example = "coffer namespace import -key-file=export.key shop.coffer",
    .usage = " -key-file=<file> [options] <file> [<path>]",
    .flags = FLAGS,
    .max_arguments = 2,
    .run = run_import,
    .is_client = true,
};
