/* The `file` device. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/hcl/block_options.h"
#include "base/log.h"
#include "base/os/descriptor.h"
#include "base/os/folder.h"
#include "server/audit/sink.h"

#define NEVER_EXECUTABLE ((mode_t)0666)

typedef struct {
    Sink sink;
    Str path;
    mode_t mode; /* 0 leaves an existing file's alone */
    int fd;
    bool line_is_torn;
    size_t most_at_once; /* what it is sure to take whole, or not at all, without waiting */
} FileSink;

static void close_file(Sink *sink)
{
    FileSink *file = (FileSink *)sink;
    if (file->fd >= 0)
        close(file->fd);
    file->fd = -1;
}

static void close_with_arena(void *sink)
{
    close_file(sink);
}

static RESULT open_descriptor(FileSink *file)
{
    /* Standard output may be a socket, which cannot be opened by name. */
    if (str_eq_fold(file->path, STR("stdout")) || str_is(file->path, "/dev/stdout")) {
        file->fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
        ENSURE(file->fd >= 0, ERR_INVALID, "cannot use standard output: %s", strerror(errno));
        return OK;
    }
    const char *path = str_eq_fold(file->path, STR("discard")) ? "/dev/null" : file->path.ptr;
    GUARD(folder_create(str_slice(str_of(path), 0, str_find_last_byte(str_of(path), '/') + 1)));
    /* Without O_NONBLOCK, opening a pipe that nobody reads would hang. */
    const int flags = O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    file->fd = open(path, flags, file->mode != 0 ? file->mode : S_IRUSR | S_IWUSR);
    ENSURE(file->fd >= 0, ERR_INVALID, "cannot open \"%s\": %s", path, strerror(errno));

    struct stat status;
    const bool is_regular = fstat(file->fd, &status) == 0 && S_ISREG(status.st_mode);
    if (is_regular && file->mode != 0 && (status.st_mode & ALLPERMS) != file->mode &&
        fchmod(file->fd, file->mode) != 0) {
        const Result failure = FAIL(ERR_INVALID, "cannot set the mode of \"%s\": %s", path, strerror(errno));
        close_file(&file->sink);
        return failure;
    }
    return OK;
}

static RESULT open_file(FileSink *file)
{
    GUARD(open_descriptor(file));
    struct stat status = {0};
    file->most_at_once = 0;
    if (fstat(file->fd, &status) == 0 && !S_ISSOCK(status.st_mode) && !isatty(file->fd))
        file->most_at_once = S_ISFIFO(status.st_mode) ? PIPE_BUF : SIZE_MAX;
    return OK;
}

/* With RWF_NOWAIT the kernel refuses rather than waits. Pipes, devices and some file systems support it. */
static void write_at_once(Sink *sink, Str *lines)
{
    FileSink *file = (FileSink *)sink;
    while (file->fd >= 0 && !file->line_is_torn && lines->len > 0) {
        const size_t size = str_find_last_byte(str_slice(*lines, 0, file->most_at_once), '\n') + 1;
        const ssize_t count =
            size > 0 ? pwritev2(file->fd, &(struct iovec){(void *)lines->ptr, size}, 1, -1, RWF_NOWAIT) : 0;
        if (count < 0 && errno != EAGAIN)
            file->most_at_once = 0;
        if (count <= 0)
            return;
        const size_t whole = str_find_last_byte(str_slice(*lines, 0, (size_t)count), '\n') + 1;
        file->line_is_torn = whole < (size_t)count;
        *lines = str_from(*lines, whole);
    }
}

static RESULT write_lines(Sink *sink, UNUSED size_t writer, Str lines, Duration deadline)
{
    FileSink *file = (FileSink *)sink;
    if (file->fd < 0)
        GUARD(open_file(file));
    Str rest = file->line_is_torn ? STR("\n") : STR_EMPTY;
    GUARD(descriptor_write_all(file->fd, &rest, deadline));
    rest = lines;
    const Result written = descriptor_write_all(file->fd, &rest, deadline);
    file->line_is_torn = rest.len < lines.len && lines.ptr[lines.len - rest.len - 1] != '\n';
    return written;
}

static RESULT read_mode(Arena *arena, const Json *options, mode_t *out)
{
    Str text = STR("0600");
    GUARD(option_text(arena, options, "mode", &text));
    const unsigned long mode = strtoul(text.ptr, NULL, 8);
    /* As in OpenBao, a file's type may stand in front, as `stat` and Git print it. */
    ENSURE(strspn(text.ptr, "01234567") == text.len && mode <= (S_IFMT | ALLPERMS), ERR_INVALID,
           "mode must be an octal file mode, such as 0600");
    *out = (mode_t)mode & NEVER_EXECUTABLE;
    if ((*out & S_IWOTH) != 0)
        log_warn("audit",
                 "mode %s is read as octal, and lets every user write to the audit log. If YAML or a request's "
                 "data made it from a number such as 0640, put that in quotes",
                 text.ptr);
    return OK;
}

Result file_sink_open(Arena *arena, const Json *options, UNUSED Duration timeout, Sink **out)
{
    FileSink *file = ARENA_NEW(arena, FileSink);
    ENSURE_ALLOCATED(file);
    *file = (FileSink){
        .sink = {.writer_count = 1, .write = write_lines, .write_at_once = write_at_once, .reopen = close_file},
        .fd = -1};
    GUARD(option_text(arena, options, "path", &file->path));
    GUARD(option_text(arena, options, "file_path", &file->path));
    ENSURE(file->path.len > 0, ERR_INVALID, "file_path is required");
    GUARD(read_mode(arena, options, &file->mode));
    GUARD(arena_defer(arena, close_with_arena, file));
    *out = &file->sink;
    return open_file(file);
}
