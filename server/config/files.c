#include "server/config/files.h"

#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/config/config.h"

DEFINE_CLEANUP(DIR, closedir)

static RESULT examine(const char *path, bool *is_folder)
{
    struct stat status;
    ENSURE(stat(path, &status) == 0, ERR_INVALID, "cannot read %s: %s", path, strerror(errno));
    *is_folder = S_ISDIR(status.st_mode);

    const Str setting = config_variable("ENABLE_FILE_PERMISSIONS_CHECK");
    bool is_strict = false;
    ENSURE(setting.len == 0 || str_to_bool(setting, &is_strict), ERR_INVALID,
           "BAO_ENABLE_FILE_PERMISSIONS_CHECK must be true or false");
    if (is_strict) {
        ENSURE(status.st_uid == geteuid(), ERR_INVALID, "%s is not owned by the server's user", path);
        ENSURE((status.st_mode & (S_IWGRP | S_IWOTH)) == 0, ERR_INVALID, "%s is writable by other users", path);
    }
    return OK;
}

static bool is_configuration(Str name)
{
    const bool is_editor_lock = str_starts(name, STR(".#"));
    return !is_editor_lock && (str_ends(name, STR(".hcl")) || str_ends(name, STR(".json")));
}

static RESULT add_folder(Arena *arena, Str path, StrList *files)
{
    SCOPED(closedir) DIR *folder = opendir(path.ptr);
    ENSURE(folder != NULL, ERR_INVALID, "cannot read %s: %s", path.ptr, strerror(errno));
    StrList found = {0};
    const Str prefix = str_without_suffix(path, STR("/"));
    for (const struct dirent *entry; (errno = 0, entry = readdir(folder)) != NULL;)
        if (is_configuration(str_of(entry->d_name)))
            strlist_add(arena, &found, str_format(arena, "%.*s/%s", STR_ARG(prefix), entry->d_name));
    ENSURE(errno == 0, ERR_INVALID, "cannot read %s: %s", path.ptr, strerror(errno));

    strlist_sort(&found);
    STRLIST_EACH (file, found) {
        bool is_folder = false;
        GUARD(examine(file->ptr, &is_folder));
        if (!is_folder)
            strlist_add(arena, files, *file);
    }
    return OK;
}

RESULT config_find_files(Arena *arena, StrList paths, StrList *out)
{
    *out = (StrList){0};
    STRLIST_EACH (given, paths) {
        const Str path = str_copy(arena, *given);
        bool is_folder = false;
        GUARD(examine(path.ptr, &is_folder));
        if (is_folder)
            GUARD(add_folder(arena, path, out));
        else
            strlist_add(arena, out, path);
    }
    return arena_check(arena);
}
