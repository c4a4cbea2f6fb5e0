/* Preloaded into a server, it fills the disk under a folder for as long as a file named `full` lies there. As on a real
 * one, space that a file has already can be written again, a write that passes the end is cut short at the end of the
 * last block, and no file can be made. */
#undef _FILE_OFFSET_BITS /* it renames the calls, and libraries use both names */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))
#define REPLACE(name, by) __attribute__((visibility("default"), alias(#by))) __typeof__(name) name
#define BLOCK_SIZE 4096
#define AT_FILE_OFFSET (-1)

static bool is_full(int descriptor, bool is_folder)
{
    char link[32];
    char path[PATH_MAX + sizeof "/full"] = "";
    (void)snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, PATH_MAX) <= 0 || path[0] != '/')
        return false;
    memcpy(is_folder ? path + strlen(path) : strrchr(path, '/'), "/full", sizeof "/full");
    return access(path, F_OK) == 0;
}

/* How many bytes can be written at the offset. */
static size_t room_in(int descriptor, off_t offset)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode) || !is_full(descriptor, false))
        return SSIZE_MAX;
    if (offset == AT_FILE_OFFSET)
        offset = (fcntl(descriptor, F_GETFL) & O_APPEND) != 0 ? status.st_size : lseek(descriptor, 0, SEEK_CUR);
    const off_t end = (status.st_size + BLOCK_SIZE - 1) / BLOCK_SIZE * BLOCK_SIZE;
    return offset < end ? (size_t)(end - offset) : 0;
}

static int no_space(void)
{
    errno = ENOSPC;
    return -1;
}

static ssize_t write_parts_at(int descriptor, const struct iovec *parts, int count, off_t offset, int flags)
{
    size_t room = room_in(descriptor, offset);
    int fitting = 0;
    while (fitting < count && parts[fitting].iov_len <= room)
        room -= parts[fitting++].iov_len;
    if (fitting > 0 || count == 0)
        return REAL(pwritev2)(descriptor, parts, fitting, offset, flags);
    return room > 0 ? REAL(pwritev2)(descriptor, &(struct iovec){parts->iov_base, room}, 1, offset, flags) : no_space();
}

static ssize_t write_parts(int descriptor, const struct iovec *parts, int count)
{
    return write_parts_at(descriptor, parts, count, AT_FILE_OFFSET, 0);
}

static ssize_t write_bytes_at(int descriptor, const void *bytes, size_t size, off_t offset)
{
    return write_parts_at(descriptor, &(struct iovec){(void *)bytes, size}, 1, offset, 0);
}

static ssize_t write_bytes(int descriptor, const void *bytes, size_t size)
{
    return write_bytes_at(descriptor, bytes, size, AT_FILE_OFFSET);
}

static int open_within(int folder, const char *name, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    const mode_t mode = (flags & O_CREAT) != 0 ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    if ((flags & O_CREAT) != 0 && faccessat(folder, name, F_OK, 0) != 0 && is_full(folder, true))
        return no_space();
    return REAL(openat)(folder, name, flags, mode);
}

REPLACE(pwritev2, write_parts_at);
REPLACE(pwritev64v2, write_parts_at);
REPLACE(writev, write_parts);
REPLACE(pwrite, write_bytes_at);
REPLACE(pwrite64, write_bytes_at);
REPLACE(write, write_bytes);
REPLACE(openat, open_within);
REPLACE(openat64, open_within);
