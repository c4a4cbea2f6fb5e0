#include "server/audit/spool.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/os/descriptor.h"
#include "base/os/folder.h"

#define SEGMENT_SUFFIX ".spool"
#define OFFSET_DIGITS 19
#define OFFSET_FORMAT "%019" PRIu64
#define LAST_OFFSET ((SpoolOffset)INT64_MAX) /* that can be read back from a name */
#define CURSOR_FILE "cursor"
#define SET_ASIDE_FILE "rejected"
/* A segment is deleted only once all of it is delivered, so none may be a large part of the bound. */
#define SEGMENTS_IN_A_FULL_SPOOL 16
#define READ_SIZE 4096
#define PRIVATE (S_IRUSR | S_IWUSR)

typedef struct Segment {
    struct Segment *next;
    SpoolOffset start;
    SpoolOffset end; /* of what is on disk for certain */
    int fd;
} Segment;

struct Spool {
    int folder;
    int cursor;
    uint64_t max_bytes;
    pthread_mutex_t mutex; /* guards what follows, and each segment's `end` and `next` */
    Segment *oldest;
    Segment *appending; /* the last one, or NULL when the next append starts another */
    SpoolOffset released;
    SpoolOffset end;
};

typedef struct {
    char text[OFFSET_DIGITS + sizeof SEGMENT_SUFFIX + 1];
} SegmentName;

DEFINE_CLEANUP(DIR, closedir)

static SegmentName name_of(SpoolOffset start)
{
    SegmentName name;
    (void)snprintf(name.text, sizeof name.text, OFFSET_FORMAT SEGMENT_SUFFIX, start);
    return name;
}

static void free_segment(Segment *segment)
{
    if (segment->fd >= 0)
        close(segment->fd);
    free(segment);
}
DEFINE_CLEANUP(Segment, free_segment)

static RESULT add_segment(Spool *spool, SpoolOffset start, int flags, Segment **out)
{
    SCOPED(free_segment) Segment *segment = malloc(sizeof *segment);
    ENSURE_ALLOCATED(segment);
    *segment = (Segment){.start = start, .fd = openat(spool->folder, name_of(start).text, flags | O_CLOEXEC, PRIVATE)};
    struct stat status;
    ENSURE(segment->fd >= 0 && fstat(segment->fd, &status) == 0 &&
               ((flags & O_CREAT) == 0 || fsync(spool->folder) == 0),
           ERR_INTERNAL, "cannot open a segment of the spool: %s", strerror(errno));
    segment->end = start + (uint64_t)status.st_size;

    HOLD_MUTEX(&spool->mutex);
    Segment **place = &spool->oldest;
    while (*place != NULL && (*place)->start < start)
        place = &(*place)->next;
    segment->next = *place;
    spool->end = segment->end > spool->end ? segment->end : spool->end;
    *out = *place = TAKE(segment);
    return OK;
}

static RESULT find_segments(Spool *spool, const char *folder)
{
    SCOPED(closedir) DIR *listing = opendir(folder);
    ENSURE(listing != NULL, ERR_INTERNAL, "cannot list the spool: %s", strerror(errno));
    for (const struct dirent *file = readdir(listing); file != NULL; file = readdir(listing)) {
        int64_t start = 0;
        Segment *segment = NULL;
        if (str_to_int(str_without_suffix(str_of(file->d_name), STR(SEGMENT_SUFFIX)), &start) &&
            str_is(str_of(file->d_name), name_of((SpoolOffset)start).text))
            GUARD(add_segment(spool, (SpoolOffset)start, O_RDONLY, &segment));
    }
    return OK;
}

/* If the cursor cannot be read, entries are only delivered again. A cursor past the last segment would lose them all,
 * so it is ignored. */
static RESULT read_cursor(Spool *spool)
{
    spool->cursor = openat(spool->folder, CURSOR_FILE, O_RDWR | O_CREAT | O_CLOEXEC, PRIVATE);
    ENSURE(spool->cursor >= 0, ERR_INTERNAL, "cannot open the spool's cursor: %s", strerror(errno));
    char text[OFFSET_DIGITS];
    int64_t offset = 0;
    const SpoolOffset furthest = spool->oldest != NULL ? spool->end : LAST_OFFSET / 2;
    if (pread(spool->cursor, text, sizeof text, 0) == sizeof text &&
        str_to_int(str_bytes(text, sizeof text), &offset) && (SpoolOffset)offset <= furthest)
        spool->released = (SpoolOffset)offset;
    else
        ENSURE(ftruncate(spool->cursor, 0) == 0 && fdatasync(spool->cursor) == 0, ERR_INTERNAL,
               "cannot reset the spool's cursor: %s", strerror(errno));
    spool->end = spool->released > spool->end ? spool->released : spool->end;
    return OK;
}

static void close_spool(void *context)
{
    Spool *spool = context;
    for (Segment *next = NULL; spool->oldest != NULL; spool->oldest = next) {
        next = spool->oldest->next;
        free_segment(spool->oldest);
    }
    if (spool->cursor >= 0)
        close(spool->cursor);
    if (spool->folder >= 0)
        close(spool->folder);
}

Result spool_open(Arena *arena, Str folder, uint64_t max_bytes, Spool **out)
{
    Spool *spool = *out = ARENA_NEW(arena, Spool);
    ENSURE_ALLOCATED(spool);
    *spool = (Spool){.folder = -1, .cursor = -1, .max_bytes = max_bytes, .mutex = PTHREAD_MUTEX_INITIALIZER};
    GUARD(arena_defer(arena, close_spool, spool));
    GUARD(folder_claim(folder, &spool->folder));
    GUARD(find_segments(spool, str_copy(arena, folder).ptr));
    GUARD(read_cursor(spool));
    spool_release(spool, spool->released);
    return OK;
}

/* Sets `out` to the segment to append to, or to NULL if that is to be a new one at `start`. */
static RESULT check_room(Spool *spool, size_t size, Segment **out, SpoolOffset *start)
{
    HOLD_MUTEX(&spool->mutex);
    const Segment *last = spool->appending;
    if (last != NULL && last->end - last->start >= spool->max_bytes / SEGMENTS_IN_A_FULL_SPOOL)
        spool->appending = NULL;
    /* Only what is still to be delivered counts: the rest is at most one segment, which goes with the next release. */
    const SpoolOffset first =
        spool->oldest != NULL && spool->oldest->start > spool->released ? spool->oldest->start : spool->released;
    ENSURE(spool->end - first + size <= spool->max_bytes && spool->end + size < LAST_OFFSET, ERR_UNAVAILABLE,
           "the spool is full");
    *out = spool->appending;
    *start = spool->end + 1; /* never the name of a segment that is still empty */
    return OK;
}

static RESULT write_durably(int fd, Str bytes)
{
    GUARD(descriptor_write_all(fd, &bytes, NO_DEADLINE));
    ENSURE(fdatasync(fd) == 0, ERR_INTERNAL, "cannot sync: %s", strerror(errno));
    return OK;
}

/* Undoes a failed append. If even that fails, the file is left behind for good. */
static bool truncate_to(int fd, uint64_t size)
{
    return ftruncate(fd, (off_t)size) == 0;
}

static RESULT start_segment(Spool *spool, SpoolOffset start, Segment **out)
{
    GUARD(add_segment(spool, start, O_RDWR | O_CREAT | O_TRUNC | O_APPEND, out));
    HOLD_MUTEX(&spool->mutex);
    spool->appending = *out;
    return OK;
}

Result spool_append(Spool *spool, Str lines)
{
    Segment *segment = NULL;
    SpoolOffset start = 0;
    GUARD(check_room(spool, lines.len, &segment, &start));
    if (segment == NULL)
        GUARD(start_segment(spool, start, &segment));
    const Result written = write_durably(segment->fd, lines);

    HOLD_MUTEX(&spool->mutex);
    if (!failed(written)) {
        spool->end = segment->end += lines.len;
    } else if (!truncate_to(segment->fd, segment->end - segment->start)) {
        spool->appending = NULL;
        spool->end += lines.len;
    }
    return error_context(written, "the spool");
}

SpoolOffset spool_start(const Spool *spool)
{
    return spool->released;
}

/* A copy of the first segment with bytes at or after `at`; its `fd` is -1 if there is none. */
static Segment segment_from(Spool *spool, SpoolOffset at)
{
    HOLD_MUTEX(&spool->mutex);
    for (const Segment *segment = spool->oldest; segment != NULL; segment = segment->next) {
        if (segment->end > at && segment->end > segment->start)
            return *segment;
    }
    return (Segment){.fd = -1};
}

/* Reads from `at` to the next newline. Leaves `out` empty if the segment ends first. */
static RESULT read_line(Arena *arena, const Segment *segment, SpoolOffset at, Str *out)
{
    Buf line = buf_new(arena);
    while (at + line.len < segment->end) {
        const size_t known = line.len;
        const size_t size = segment->end - at - known < READ_SIZE ? segment->end - at - known : READ_SIZE;
        char *place = buf_extend(&line, size);
        ENSURE_ALLOCATED(place);
        const ssize_t count = pread(segment->fd, place, size, (off_t)(at - segment->start + known));
        ENSURE(count == (ssize_t)size, ERR_INTERNAL, "cannot read the spool: %s",
               count < 0 ? strerror(errno) : "it was cut short");
        const size_t newline = str_find_byte((Str){place, size}, '\n');
        if (newline != STR_NOT_FOUND) {
            *out = (Str){line.ptr, known + newline + 1};
            break;
        }
    }
    return OK;
}

Result spool_read(Spool *spool, Arena *arena, SpoolOffset *at, Str *out)
{
    for (*out = STR_EMPTY; out->len == 0;) {
        const Segment segment = segment_from(spool, *at);
        if (segment.fd < 0)
            break;
        const SpoolOffset start = *at > segment.start ? *at : segment.start;
        GUARD(read_line(arena, &segment, start, out));
        *at = out->len > 0 ? start + out->len : segment.end;
    }
    return OK;
}

void spool_release(Spool *spool, SpoolOffset offset)
{
    HOLD_MUTEX(&spool->mutex);
    spool->released = offset;
    if (pwrite(spool->cursor, name_of(offset).text, OFFSET_DIGITS, 0) != OFFSET_DIGITS)
        (void)truncate_to(spool->cursor, 0);
    /* A new segment starts past every offset read so far, so it stays even before it is marked as appending. */
    for (Segment *done = spool->oldest; done != NULL && done != spool->appending && done->end <= offset;
         done = spool->oldest) {
        spool->oldest = done->next;
        (void)unlinkat(spool->folder, name_of(done->start).text, 0);
        free_segment(done);
    }
}

static RESULT append_within(int fd, Str line, uint64_t max_bytes)
{
    struct stat status;
    ENSURE(fd >= 0 && fstat(fd, &status) == 0, ERR_INTERNAL, "%s", strerror(errno));
    ENSURE((uint64_t)status.st_size + line.len <= max_bytes, ERR_UNAVAILABLE, "it is full");
    const Result written = write_durably(fd, line);
    if (failed(written))
        (void)truncate_to(fd, (uint64_t)status.st_size);
    return written;
}

Result spool_set_aside(Spool *spool, Str line)
{
    const int fd = openat(spool->folder, SET_ASIDE_FILE, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, PRIVATE);
    Result result = append_within(fd, line, spool->max_bytes);
    if (!failed(result) && fsync(spool->folder) != 0)
        result = FAIL(ERR_INTERNAL, "%s", strerror(errno));
    if (fd >= 0)
        close(fd);
    return error_context(result, "the spool's file of rejected entries");
}
