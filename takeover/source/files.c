/* The row `a/b/c` is the file `a/b/_c`, which holds its value in base64 as the member `Value` of a JSON object. */
#include "takeover/source/files.h"

#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/os/file.h"
#include "takeover/format/go_json.h"
#include "takeover/source/row_spool.h"

#define ROW_FILE_MARK "_"
#define UNFINISHED_SUFFIX STR(".temp")

DEFINE_CLEANUP(DIR, closedir)

static RESULT decode_file(Arena *arena, Str text, Str *value)
{
    const Json *document = NULL;
    GUARD(json_parse(arena, text, NULL, &document));
    ENSURE(json_get(document, "Value") != NULL, ERR_INVALID, "it has no member Value");
    return go_json_get_bytes(arena, document, "Value", value);
}

static RESULT copy_file(RowSpool *spool, Str root, Str folder, Str leaf)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    const Str path = str_format(arena, "%.*s/%.*s" ROW_FILE_MARK "%.*s", STR_ARG(root), STR_ARG(folder), STR_ARG(leaf));
    const Str name = str_concat(arena, folder, leaf);
    Str text;
    Str value = STR_EMPTY;
    GUARD(arena_check(arena));
    GUARD(file_read(arena, path, SPOOL_MAX_ROW, &text));
    if (text.len == 0) /* OpenBao takes it for absent too */
        return OK;
    /*
     * A write that was cut short is no row. One that lacks only its rename cannot be told from a secret whose name ends
     * in the suffix, so it is handed on, and reported if it does not decrypt under that name.
     */
    const Result decoded = decode_file(arena, text, &value);
    if (decoded.kind == ERR_INVALID && str_ends(leaf, UNFINISHED_SUFFIX))
        return OK;
    GUARD(error_context(decoded, "%.*s is damaged", STR_ARG(path)));
    return row_spool_add(spool, name, value);
}

/* The names of the folder's rows, and of its folders with a final slash. Sorted so, they put whole names in order. */
static RESULT list_folder(Arena *arena, Str path, StrList *out)
{
    SCOPED(closedir) DIR *folder = opendir(path.ptr);
    ENSURE(folder != NULL, ERR_INVALID, "%.*s: %m", STR_ARG(path));
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        ENSURE(entry != NULL || errno == 0, ERR_INVALID, "%.*s: %m", STR_ARG(path));
        if (entry == NULL)
            break;
        const Str name = str_of(entry->d_name);
        if (str_is(name, ".") || str_is(name, "..") || str_is(name, "lost+found"))
            continue;
        struct stat status;
        ENSURE(fstatat(dirfd(folder), name.ptr, &status, 0) == 0, ERR_INVALID, "%.*s%s: %m", STR_ARG(path), name.ptr);
        if (S_ISDIR(status.st_mode))
            strlist_add(arena, out, str_concat(arena, name, STR("/")));
        else if (S_ISREG(status.st_mode) && str_starts(name, STR(ROW_FILE_MARK)))
            strlist_add(arena, out, str_copy(arena, str_without_prefix(name, STR(ROW_FILE_MARK))));
    }
    strlist_sort(out);
    return arena_check(arena);
}

/* The system's limits on a path's length and on its symbolic links bound the recursion. */
static RESULT copy_folder(RowSpool *spool, Str root, Str folder)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    ENSURE_ALLOCATED(arena);
    StrList names = {0};
    GUARD(list_folder(arena, str_format(arena, "%.*s/%.*s", STR_ARG(root), STR_ARG(folder)), &names));
    STRLIST_EACH (name, names) {
        if (!str_ends(*name, STR("/"))) {
            GUARD(copy_file(spool, root, folder, *name));
            continue;
        }
        const Str below = str_concat(arena, folder, *name);
        GUARD(arena_check(arena));
        GUARD(copy_folder(spool, root, below));
    }
    return OK;
}

static RESULT read_store(const char *path, RowSpool *spool)
{
    SCOPED(closedir) DIR *folder = opendir(path);
    ENSURE(folder != NULL, ERR_INVALID, "%m");
    ENSURE(faccessat(dirfd(folder), "core/_keyring", F_OK, 0) == 0 || errno != ENOENT, ERR_INVALID,
           "it has no core/_keyring, so it is not initialised storage of the type \"file\"; for Raft, use "
           "-from-snapshot");
    return copy_folder(spool, str_of(path), STR_EMPTY);
}

Result files_source_open(const char *path, Source **out)
{
    SCOPED(row_spool_free) RowSpool *spool = NULL;
    GUARD(row_spool_new(&spool));
    GUARD(error_context(read_store(path, spool), "cannot read the folder %s", path));
    return row_spool_into_source(&spool, out);
}
