#include "server/pipeline/canonical_path.h"

#include <utf8proc.h>

#include "base/buf.h"
#include "base/reader.h"

/* What cannot be seen could make two paths look alike in a policy or a log. */
static bool is_visible(uint32_t code_point)
{
    switch (utf8proc_category((utf8proc_int32_t)code_point)) {
    case UTF8PROC_CATEGORY_CC:
    case UTF8PROC_CATEGORY_CF:
    case UTF8PROC_CATEGORY_ZL:
    case UTF8PROC_CATEGORY_ZP:
        return false;
    default:
        return true;
    }
}

static RESULT check_characters(Str path)
{
    while (path.len > 0) {
        uint32_t code_point = 0;
        if (path.ptr[0] >= ' ' && path.ptr[0] <= '~') {
            path = (Str){path.ptr + 1, path.len - 1};
            continue;
        }
        ENSURE(read_code_point(&path, &code_point), ERR_INVALID, "the path is not UTF-8");
        ENSURE(is_visible(code_point), ERR_INVALID, "the path has a character that cannot be printed");
    }
    return OK;
}

static Str without_empty_segments(Arena *arena, Str path)
{
    Buf kept = buf_new(arena);
    for (size_t i = 0; i < path.len; i++) {
        if (path.ptr[i] != '/' || (i > 0 && path.ptr[i - 1] != '/'))
            buf_add_byte(&kept, path.ptr[i]);
    }
    return buf_str(&kept);
}

Result path_canonical(Arena *arena, Str path, Str *out)
{
    ENSURE(path.len <= PATH_MAX_BYTES, ERR_INVALID, "the path is longer than %d bytes", PATH_MAX_BYTES);
    GUARD(check_characters(path));
    size_t segments = 0;
    bool has_empty_segment = false;
    for (Str rest = path, segment; str_next(&rest, '/', &segment);) {
        ENSURE(!str_eq(segment, STR(".")) && !str_eq(segment, STR("..")), ERR_INVALID, "relative paths not supported");
        ENSURE(++segments <= PATH_MAX_SEGMENTS, ERR_INVALID, "the path has more than %d segments", PATH_MAX_SEGMENTS);
        has_empty_segment |= segment.len == 0;
    }
    *out = has_empty_segment ? without_empty_segments(arena, path) : path;
    return arena_check(arena);
}
