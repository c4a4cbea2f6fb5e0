#include "server/config/file_search.h"

#include <dirent.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "server/config/config.h"

DEFINE_CLEANUP(DIR, closedir)

typedef struct {
    Arena *arena;
    StrList files;
    StrList identities; /* device and inode of each */
    StrList *warnings;
} Search;

static RESULT examine(const char *path, struct stat *status)
{
    ENSURE(stat(path, status) == 0, ERR_INVALID, "cannot read %s: %s", path, strerror(errno));

    const Str setting = config_variable("ENABLE_FILE_PERMISSIONS_CHECK");
    bool is_strict = false;
    ENSURE(setting.len == 0 || str_to_bool(setting, &is_strict), ERR_INVALID,
           "BAO_ENABLE_FILE_PERMISSIONS_CHECK must be true or false");
    if (is_strict) {
        ENSURE(status->st_uid == geteuid(), ERR_INVALID, "%s is not owned by the server's user", path);
        ENSURE((status->st_mode & (S_IWGRP | S_IWOTH)) == 0, ERR_INVALID, "%s is writable by other users", path);
    }
    return OK;
}

static bool is_configuration(Str name)
{
    const bool is_editor_lock = str_starts(name, STR(".#"));
    return !is_editor_lock && (str_ends(name, STR(".hcl")) || str_ends(name, STR(".json")));
}

/* Read twice, a file would give each of its listeners and audit devices twice. */
static void add_file(Search *search, Str path, const struct stat *status)
{
    Arena *arena = search->arena;
    const Str identity = str_format(arena, "%ju:%ju", (uintmax_t)status->st_dev, (uintmax_t)status->st_ino);
    if (strlist_has(search->identities, identity)) {
        strlist_add(arena, search->warnings, str_format(arena, "%s is given twice, and is read once", path.ptr));
        return;
    }
    strlist_add(arena, &search->identities, identity);
    strlist_add(arena, &search->files, path);
}

static RESULT add_folder(Search *search, Str path)
{
    Arena *arena = search->arena;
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
        struct stat status;
        GUARD(examine(file->ptr, &status));
        if (!S_ISDIR(status.st_mode))
            add_file(search, *file, &status);
    }
    return OK;
}

RESULT config_find_files(Arena *arena, StrList paths, StrList *out, StrList *warnings)
{
    Search search = {.arena = arena, .warnings = warnings};
    STRLIST_EACH (given, paths) {
        const Str path = str_copy(arena, *given);
        struct stat status;
        GUARD(examine(path.ptr, &status));
        if (S_ISDIR(status.st_mode))
            GUARD(add_folder(&search, path));
        else
            add_file(&search, path, &status);
    }
    *out = search.files;
    return arena_check(arena);
}
