#include "takeover/source/row_spool.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/buf.h"

/* Where a row's name, and after it its value, lie in the file of rows. */
typedef struct {
    uint64_t offset;
    uint32_t name_size;
    uint32_t value_size;
} IndexEntry;

struct RowSpool {
    Source source; /* first, so that one is the other */
    Arena *arena;  /* holds the spool itself */
    const char *folder;
    FILE *rows;
    FILE *index;
    uint64_t count;
    uint64_t size;
    Buf last_name;
};

static RESULT file_failure(const RowSpool *spool)
{
    return FAIL(ERR_INTERNAL, "cannot use a temporary file in %s: %m; set TMPDIR to a folder with room for the store",
                spool->folder);
}

static void close_file(void *file)
{
    (void)fclose(file);
}

static RESULT open_temporary(RowSpool *spool, FILE **out)
{
    Buf path = buf_new(spool->arena);
    buf_format(&path, "%s/coffer-takeover-XXXXXX", spool->folder);
    GUARD(arena_check(spool->arena));
    const int descriptor = mkostemp((char *)buf_str(&path).ptr, O_CLOEXEC);
    if (descriptor < 0)
        return file_failure(spool);
    *out = unlink(path.ptr) == 0 ? fdopen(descriptor, "w+") : NULL;
    if (*out != NULL)
        return arena_defer(spool->arena, close_file, *out);
    const Result failure = file_failure(spool);
    close(descriptor);
    return failure;
}

Result row_spool_new(RowSpool **out)
{
    SCOPED(arena_free) Arena *arena = arena_new(1024);
    RowSpool *spool = arena != NULL ? ARENA_NEW(arena, RowSpool) : NULL;
    ENSURE_ALLOCATED(spool);
    const Str folder = str_of(getenv("TMPDIR"));
    *spool = (RowSpool){.arena = arena, .folder = folder.len > 0 ? folder.ptr : P_tmpdir, .last_name = buf_new(arena)};
    GUARD(open_temporary(spool, &spool->rows));
    GUARD(open_temporary(spool, &spool->index));
    spool->arena = TAKE(arena);
    *out = spool;
    return OK;
}

void row_spool_free(RowSpool *spool)
{
    arena_free(spool->arena);
}

static bool write_bytes(FILE *file, Str bytes)
{
    return fwrite(str_data(bytes), 1, bytes.len, file) == bytes.len;
}

Result row_spool_add(RowSpool *spool, Str name, Str value)
{
    ENSURE(str_compare(name, buf_str(&spool->last_name)) > 0, ERR_INVALID, "its rows are not in order of name");
    ENSURE(name.len + value.len <= SPOOL_MAX_ROW, ERR_TOO_LARGE, "a row is larger than %zu MiB", SPOOL_MAX_ROW >> 20);
    const IndexEntry entry = {spool->size, (uint32_t)name.len, (uint32_t)value.len};
    if (!write_bytes(spool->index, str_bytes(&entry, sizeof entry)) || !write_bytes(spool->rows, name) ||
        !write_bytes(spool->rows, value))
        return file_failure(spool);
    spool->count++;
    spool->size += name.len + value.len;
    spool->last_name.len = 0;
    buf_add(&spool->last_name, name);
    return arena_check(spool->arena);
}

static RESULT read_at(const RowSpool *spool, FILE *file, uint64_t offset, void *into, size_t size)
{
    errno = EIO; /* for a short read, which sets none */
    return pread(fileno(file), into, size, (off_t)offset) == (ssize_t)size ? OK : file_failure(spool);
}

static RESULT read_row(const RowSpool *spool, Arena *arena, uint64_t number, bool with_value, Row *out)
{
    IndexEntry entry;
    GUARD(read_at(spool, spool->index, number * sizeof entry, &entry, sizeof entry));
    const size_t size = (size_t)entry.name_size + (with_value ? entry.value_size : 0);
    char *bytes = arena_alloc_raw(arena, size);
    ENSURE_ALLOCATED(bytes);
    GUARD(read_at(spool, spool->rows, entry.offset, bytes, size));
    const Str whole = str_bytes(bytes, size);
    *out = (Row){str_slice(whole, 0, entry.name_size), str_from(whole, entry.name_size), .present = true};
    return OK;
}

typedef enum {
    AT_OR_AFTER,
    AFTER,
    AFTER_ALL_WITH_PREFIX,
} Bound;

/* The number of the first row that is within the bound, or the count if there is none. */
static RESULT find_first(const RowSpool *spool, Bound bound, Str name, uint64_t *out)
{
    SCOPED(arena_free) Arena *scratch = arena_new(4096);
    ENSURE_ALLOCATED(scratch);
    uint64_t low = 0;
    for (uint64_t high = spool->count; low < high;) {
        const uint64_t middle = low + (high - low) / 2;
        Row row;
        GUARD(read_row(spool, scratch, middle, false, &row));
        const int order = str_compare(bound == AFTER_ALL_WITH_PREFIX ? str_slice(row.key, 0, name.len) : row.key, name);
        if (order > 0 || (order == 0 && bound == AT_OR_AFTER))
            high = middle;
        else
            low = middle + 1;
    }
    *out = low;
    return OK;
}

static RESULT get(Source *source, Arena *arena, Str name, Row *out)
{
    const RowSpool *spool = (const RowSpool *)source;
    uint64_t number = 0;
    Row found = {0};
    GUARD(find_first(spool, AT_OR_AFTER, name, &number));
    if (number < spool->count)
        GUARD(read_row(spool, arena, number, false, &found));
    *out = (Row){.key = name};
    return found.present && str_eq(found.key, name) ? read_row(spool, arena, number, true, out) : OK;
}

static RESULT scan(Source *source, Arena *arena, SourceRange range, size_t limit, Rows *out)
{
    const RowSpool *spool = (const RowSpool *)source;
    uint64_t number = 0;
    GUARD(range.after.len > 0 ? find_first(spool, AFTER, range.after, &number)
                              : find_first(spool, AT_OR_AFTER, range.prefix, &number));
    while (limit > 0 && number < spool->count) {
        Row row;
        GUARD(read_row(spool, arena, number++, true, &row));
        if (!str_starts(row.key, range.prefix))
            break;
        if (range.except.len > 0 && str_starts(row.key, range.except)) {
            GUARD(find_first(spool, AFTER_ALL_WITH_PREFIX, range.except, &number));
            continue;
        }
        Row *items = arena_grow(arena, out->items, out->count, &out->capacity, sizeof row);
        ENSURE_ALLOCATED(items);
        out->items = items;
        out->items[out->count++] = row;
        limit--;
    }
    return OK;
}

static RESULT count_rows(Source *source, uint64_t *out)
{
    *out = ((const RowSpool *)source)->count;
    return OK;
}

static void close_source(Source *source)
{
    row_spool_free((RowSpool *)source);
}

Result row_spool_into_source(RowSpool **spool, Source **out)
{
    if (fflush((*spool)->rows) != 0 || fflush((*spool)->index) != 0)
        return file_failure(*spool);
    (*spool)->source = (Source){.get = get, .scan = scan, .count = count_rows, .close = close_source};
    *out = &TAKE(*spool)->source;
    return OK;
}
