#include "server/audit/entry_truncation.h"

#include <stdlib.h>

#include "base/json/json.h"

#define MARK STR(",\"abridged\":true")
/* An object this deep is kept whole or not at all. GitLab looks as far as request.data.custom_metadata. */
#define DEEPEST_SHORTENED 4

typedef struct {
    const JsonMember *member;
    size_t key_size; /* as text, with its colon and a comma */
    size_t size;     /* with the value */
} Part;

static int by_size(const void *a, const void *b)
{
    const size_t sizes[] = {((const Part *)a)->size, ((const Part *)b)->size};
    return (sizes[0] > sizes[1]) - (sizes[0] < sizes[1]);
}

static size_t size_of(Buf *scratch, const Json *value)
{
    scratch->len = 0;
    json_write(scratch, value);
    return scratch->len;
}

/* Keeps members from the smallest up. Each may use an equal share of the room that is left for itself and the objects
 * after it. */
static Json *shorten(Buf *scratch, const Json *object, size_t room, size_t depth)
{
    Arena *arena = scratch->arena;
    const size_t count = json_count(object);
    Json *kept = json_new_object(arena);
    Part *parts = ARENA_ARRAY(arena, Part, count);
    if (parts == NULL)
        return kept;
    size_t objects = 0;
    for (size_t i = 0; i < count; i++) {
        const JsonMember *member = &json_members(object)[i];
        objects += member->value->kind == JSON_OBJECT;
        const size_t key_size = size_of(scratch, json_new_str(arena, member->key)) + strlen(":,");
        parts[i] = (Part){member, key_size, key_size + size_of(scratch, member->value)};
    }
    qsort(parts, count, sizeof *parts, by_size);
    room -= strlen("{}");
    for (size_t i = 0; i < count; i++) {
        const Part part = parts[i];
        const Json *value = part.member->value;
        if (value->kind == JSON_OBJECT && objects > 0)
            objects--;
        const size_t share = room / (1 + objects);
        if (part.size > share) {
            if (value->kind != JSON_OBJECT || depth == DEEPEST_SHORTENED || share < part.key_size + strlen("{}"))
                continue;
            value = shorten(scratch, value, share - part.key_size, depth + 1);
        }
        json_append(kept, part.member->key, value);
        room -= part.key_size + size_of(scratch, value);
    }
    return kept;
}

Result entry_truncate(Arena *arena, Str text, size_t limit, Str *out)
{
    /* An entry holds a request's JSON a few levels down. */
    const JsonLimits limits = {.max_depth = (size_t)2 * JSON_MAX_DEPTH};
    const Json *entry = NULL;
    GUARD(json_parse(arena, text, &limits, &entry));
    Buf scratch = buf_new(arena);
    Json *abridged = shorten(&scratch, entry, limit - MARK.len, 1);
    json_set_bool(abridged, "abridged", true);
    *out = json_to_text(arena, abridged);
    return arena_check(arena);
}
