/*
 * A snapshot is a gzipped tar archive. Its member `state.bin` has the rows in order of name, each a protobuf message
 * after its length, and `SHA256SUMS` has the sums of that and of `meta.json`.
 */
#include "takeover/source/snapshot.h"

#include <zlib.h>

#include "base/crypto/crypto.h"
#include "base/crypto/openssl_scope.h"
#include "base/encoding.h"
#include "base/reader.h"
#include "takeover/format/protobuf.h"
#include "takeover/source/row_spool.h"

#define STATE_MEMBER "state.bin"
#define META_MEMBER "meta.json"
#define SUMS_MEMBER "SHA256SUMS"
#define MAX_SMALL_MEMBER (1 << 20)
#define MAX_MEMBERS 16

#define TAR_BLOCK 512
#define TAR_NAME_SIZE 100
#define TAR_SIZE_AT 124
#define TAR_SIZE_SIZE 12
#define TAR_TYPE_AT 156
#define TAR_MAGIC_AT 257
#define TAR_TYPE_PAX 'x' /* attributes of the next member, which Go writes for one of 8 GiB or more */

#define VARINT_MORE 0x80

typedef struct gzFile_s GzipFile;
DEFINE_CLEANUP(GzipFile, gzclose)

typedef struct {
    Arena *arena;
    GzipFile *file;
    EVP_MD_CTX *digest; /* of the member that is being read */
    uint64_t left;      /* of that member */
    RowSpool *spool;
    Str state_sum; /* in hex; empty until the member has been read */
    Str meta_sum;
    Str listed_sums;
} Archive;

static RESULT read_exactly(GzipFile *file, void *into, size_t size)
{
    if (gzread(file, into, (unsigned)size) == (int)size)
        return OK;
    int code = Z_OK;
    gzerror(file, &code);
    ENSURE(code != Z_ERRNO, ERR_INVALID, "%m");
    return FAIL(ERR_INVALID, code == Z_OK || code == Z_BUF_ERROR ? "it is cut short" : "its gzip stream is damaged");
}

/* The next bytes of the member. */
static RESULT read_content(Archive *archive, void *into, size_t size)
{
    ENSURE(size <= archive->left, ERR_INVALID, "a row goes past the end of " STATE_MEMBER);
    GUARD(read_exactly(archive->file, into, size));
    archive->left -= size;
    ENSURE(EVP_DigestUpdate(archive->digest, into, size) == 1, ERR_INTERNAL, "SHA-256 failed");
    return OK;
}

static RESULT read_into_arena(Archive *archive, Arena *arena, uint64_t size, size_t limit, Str *out)
{
    ENSURE(size <= limit, ERR_INVALID, "a row or a member claims more than %zu bytes", limit);
    char *bytes = arena_alloc_raw(arena, size + 1);
    ENSURE_ALLOCATED(bytes);
    *out = str_bytes(bytes, size);
    return read_content(archive, bytes, size);
}

static RESULT read_varint(Archive *archive, uint64_t *out)
{
    *out = 0;
    uint8_t byte = VARINT_MORE;
    for (unsigned shift = 0; (byte & VARINT_MORE) != 0; shift += 7) {
        ENSURE(shift < 64, ERR_INVALID, "a row's length is damaged");
        GUARD(read_content(archive, &byte, 1));
        *out |= (uint64_t)(byte & ~VARINT_MORE) << shift;
    }
    return OK;
}

static RESULT copy_row(Archive *archive)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    uint64_t size = 0;
    Str bytes;
    Bao__SnapshotRow *row = NULL;
    GUARD(read_varint(archive, &size));
    GUARD(read_into_arena(archive, arena, size, SPOOL_MAX_ROW, &bytes));
    GUARD(PROTO_DECODE(arena, snapshot_row, bytes, &row));
    return row_spool_add(archive->spool, proto_str(row->name), proto_str(row->value));
}

/* Reads a member to the end of its last block. `content` stays empty for the rows, which go to the spool. */
static RESULT read_member(Archive *archive, Str name, uint64_t size, Str *content)
{
    ENSURE(EVP_DigestInit_ex(archive->digest, EVP_sha256(), NULL) == 1, ERR_INTERNAL, "SHA-256 failed");
    archive->left = size;
    *content = STR_EMPTY;
    if (!str_is(name, STATE_MEMBER))
        GUARD(read_into_arena(archive, archive->arena, size, MAX_SMALL_MEMBER, content));
    while (archive->left > 0)
        GUARD(copy_row(archive));

    uint8_t sum[SHA256_SIZE];
    ENSURE(EVP_DigestFinal_ex(archive->digest, sum, NULL) == 1, ERR_INTERNAL, "SHA-256 failed");
    if (str_is(name, STATE_MEMBER)) {
        ENSURE(archive->state_sum.len == 0, ERR_INVALID, "it has " STATE_MEMBER " twice");
        archive->state_sum = hex_encode(archive->arena, str_bytes(sum, sizeof sum));
    } else if (str_is(name, META_MEMBER)) {
        archive->meta_sum = hex_encode(archive->arena, str_bytes(sum, sizeof sum));
    } else if (str_is(name, SUMS_MEMBER)) {
        archive->listed_sums = *content;
    }
    char padding[TAR_BLOCK];
    return read_exactly(archive->file, padding, (TAR_BLOCK - size % TAR_BLOCK) % TAR_BLOCK);
}

static uint64_t size_in_header(const char *header)
{
    uint64_t size = 0;
    for (size_t i = TAR_SIZE_AT; i < TAR_SIZE_AT + TAR_SIZE_SIZE && header[i] >= '0' && header[i] <= '7'; i++)
        size = size * 8 + (uint64_t)(header[i] - '0');
    return size;
}

/* 0 if the attributes give none. */
static uint64_t size_in_attributes(Str attributes)
{
    Str rest = str_from(attributes, str_find(attributes, STR(" size=")));
    int64_t size = 0;
    return read_prefix(&rest, STR(" size=")) && str_to_int(read_digits(&rest), &size) ? (uint64_t)size : 0;
}

static RESULT read_members(Archive *archive)
{
    uint64_t announced_size = 0;
    for (int count = 0; count < MAX_MEMBERS; count++) {
        char header[TAR_BLOCK];
        GUARD(read_exactly(archive->file, header, sizeof header));
        if (header[0] == '\0')
            return OK;
        ENSURE(str_starts(str_from(str_bytes(header, sizeof header), TAR_MAGIC_AT), STR("ustar")), ERR_INVALID,
               "it is not a tar archive");
        const Str name = str_bytes(header, strnlen(header, TAR_NAME_SIZE));
        Str content;
        GUARD(read_member(archive, name, announced_size > 0 ? announced_size : size_in_header(header), &content));
        announced_size = header[TAR_TYPE_AT] == TAR_TYPE_PAX ? size_in_attributes(content) : 0;
    }
    return FAIL(ERR_INVALID, "it has more members than a snapshot has");
}

static RESULT check_sum(const Archive *archive, const char *member, Str sum)
{
    ENSURE(sum.len > 0, ERR_INVALID, "it has no %s", member);
    const Str line = str_format(archive->arena, "%.*s  %s", STR_ARG(sum), member);
    const StrList listed = strlist_split(archive->arena, archive->listed_sums, '\n');
    GUARD(arena_check(archive->arena));
    ENSURE(strlist_has(listed, line), ERR_INVALID, "%s does not have the sum that " SUMS_MEMBER " lists", member);
    return OK;
}

static RESULT read_snapshot(const char *path, RowSpool *spool)
{
    SCOPED(gzclose) GzipFile *file = gzopen(path, "rbe");
    ENSURE(file != NULL, ERR_INVALID, "%m");
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    SCOPED(EVP_MD_CTX_free) EVP_MD_CTX *digest = EVP_MD_CTX_new();
    ENSURE(arena != NULL && digest != NULL, ERR_INTERNAL, "out of memory");
    ENSURE(!gzdirect(file), ERR_INVALID, "it is not a gzip file, as \"bao operator raft snapshot save\" writes");
    Archive archive = {.arena = arena, .file = file, .digest = digest, .spool = spool};
    GUARD(read_members(&archive));
    GUARD(check_sum(&archive, STATE_MEMBER, archive.state_sum));
    return check_sum(&archive, META_MEMBER, archive.meta_sum);
}

Result snapshot_source_open(const char *path, Source **out)
{
    SCOPED(row_spool_free) RowSpool *spool = NULL;
    GUARD(row_spool_new(&spool));
    GUARD(error_context(read_snapshot(path, spool), "cannot read the snapshot %s", path));
    return row_spool_into_source(&spool, out);
}
