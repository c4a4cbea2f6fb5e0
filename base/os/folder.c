#include "base/os/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* Leaves the path, with a NUL, in `name`. */
static RESULT create_each(Str path, char name[static PATH_MAX])
{
    ENSURE(path.len < PATH_MAX && !str_has_byte(path, '\0'), ERR_INVALID,
           "a folder's path is too long or holds a NUL byte");
    for (size_t i = 0; i < path.len; i++) {
        name[i] = path.ptr[i];
        if (i + 1 == path.len || path.ptr[i + 1] == '/')
            ENSURE(access(name, F_OK) == 0 || mkdir(name, S_IRWXU) == 0 || errno == EEXIST, ERR_INVALID,
                   "cannot create %s: %s", name, strerror(errno));
    }
    return OK;
}

Result folder_create(Str path)
{
    char name[PATH_MAX] = "";
    return create_each(path, name);
}

Result folder_claim(Str path, int *descriptor)
{
    char name[PATH_MAX] = "";
    *descriptor = -1;
    GUARD(create_each(path, name));
    *descriptor = open(name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    ENSURE(*descriptor >= 0, ERR_INVALID, "cannot open %s: %s", name, strerror(errno));
    ENSURE(flock(*descriptor, LOCK_EX | LOCK_NB) == 0, ERR_INVALID, "cannot lock %s: %s", name,
           errno == EWOULDBLOCK ? "it is already in use" : strerror(errno));
    return OK;
}
