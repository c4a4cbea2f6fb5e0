/* Checks whether files and folders could be written, and who may read them, without changing them. */
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/diagnose/checks.h"

static Str folder_above(Arena *arena, Str path)
{
    const size_t slash = str_find_last_byte(path, '/');
    if (slash == STR_NOT_FOUND)
        return STR(".");
    return slash == 0 ? STR("/") : str_copy(arena, str_slice(path, 0, slash));
}

static RESULT probe_existing_folder(Arena *arena, Str path)
{
    ENSURE(access(str_concat(arena, path, STR("/.")).ptr, W_OK | X_OK) == 0, ERR_INVALID, "cannot write in %s: %s",
           path.ptr, strerror(errno));
    return OK;
}

Result probe_folder(Arena *arena, Str path)
{
    path = str_copy(arena, path);
    while (access(path.ptr, F_OK) != 0 && errno == ENOENT && !str_is(path, "."))
        path = folder_above(arena, path);
    return probe_existing_folder(arena, path);
}

Result probe_file(Arena *arena, Str path)
{
    path = str_copy(arena, path);
    struct stat status;
    if (stat(path.ptr, &status) != 0)
        return probe_folder(arena, folder_above(arena, path));
    errno = EISDIR;
    ENSURE(!S_ISDIR(status.st_mode) && access(path.ptr, W_OK) == 0, ERR_INVALID, "cannot write to %s: %s", path.ptr,
           strerror(errno));
    return OK;
}

Result probe_replacement(Arena *arena, Str path)
{
    return probe_existing_folder(arena, folder_above(arena, path));
}

void check_is_private(Findings *findings, Str path)
{
    struct stat status;
    if (stat(str_copy(findings->arena, path).ptr, &status) == 0 && (status.st_mode & S_IROTH) != 0)
        findings_add_warning(findings, "Keep it to the server's user or group: chmod o-rwx.",
                             "every user may read %.*s", STR_ARG(path));
}
