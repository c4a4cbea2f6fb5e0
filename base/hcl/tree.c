/* Looking into a parsed document. */
#include <math.h>

#include "base/hcl/hcl.h"
#include "base/strmap.h"

const HclValue *hcl_get(const HclValue *object, const char *key)
{
    if (object == NULL || object->kind != JSON_OBJECT)
        return NULL;
    for (size_t i = object->count; i-- > 0;)
        if (str_is(object->children[i].key, key))
            return &object->children[i];
    return NULL;
}

typedef struct {
    Arena *arena;
    const char *key;
    size_t label_count;
    HclBlock block; /* holds the labels on the way down */
    HclBlocks found;
    size_t capacity;
} BlockSearch;

static RESULT add_block(BlockSearch *search, const HclValue *body)
{
    HclBlock *items =
        arena_grow(search->arena, search->found.items, search->found.count, &search->capacity, sizeof(HclBlock));
    ENSURE_ALLOCATED(items);
    search->block.body = body;
    search->found.items = items;
    items[search->found.count++] = search->block;
    return OK;
}

static RESULT find_blocks(BlockSearch *search, const HclValue *value, size_t labels_seen)
{
    ENSURE(search->label_count <= HCL_MAX_LABELS, ERR_INTERNAL, "a block has at most %d labels", HCL_MAX_LABELS);
    const bool is_object = value->kind == JSON_OBJECT;
    ENSURE(is_object || value->kind == JSON_ARRAY, ERR_INVALID, "line %u: \"%s\" must be a block with %zu label%s",
           value->line, search->key, search->label_count, search->label_count == 1 ? "" : "s");
    if (is_object && labels_seen == search->label_count)
        return add_block(search, value);
    for (size_t i = 0; i < value->count; i++) {
        if (is_object)
            search->block.labels[labels_seen] = value->children[i].key;
        GUARD(find_blocks(search, &value->children[i], labels_seen + is_object));
    }
    return OK;
}

RESULT hcl_blocks(Arena *arena, const HclValue *object, const char *key, size_t label_count, HclBlocks *out)
{
    BlockSearch search = {.arena = arena, .key = key, .label_count = label_count};
    for (size_t i = 0; i < object->count; i++) {
        const HclValue *member = &object->children[i];
        if (member->kind != JSON_NULL && str_is(member->key, key))
            GUARD(find_blocks(&search, member, 0));
    }
    *out = search.found;
    return OK;
}

RESULT hcl_blocks_in(Arena *arena, const HclValue *value, const char *key, size_t label_count, HclBlocks *out)
{
    BlockSearch search = {.arena = arena, .key = key, .label_count = label_count};
    GUARD(find_blocks(&search, value, 0));
    *out = search.found;
    return OK;
}

bool hcl_to_duration(const HclValue *value, Duration *out)
{
    if (value->kind != JSON_NUMBER)
        return duration_parse(str_trim(value->text), out);
    const int64_t longest = INT64_MAX / SECOND;
    double seconds = 0;
    if (!json_to_double(&(Json){.kind = JSON_NUMBER, .text = value->text}, &seconds) || fabs(seconds) > (double)longest)
        return false;
    *out = (int64_t)seconds * SECOND;
    return true;
}

/* A member of an object being built, indexed so that merging into it takes no search. */
typedef struct {
    size_t position; /* in its parent */
    Json *object;    /* NULL unless its latest value is an object */
    StrMap members;  /* of Merged */
} Merged;

static Merged *merged_member(Arena *arena, Merged *parent, Str key)
{
    Merged *member = strmap_get(&parent->members, key);
    if (member != NULL)
        return member;
    member = ARENA_NEW(arena, Merged);
    if (member == NULL || failed(strmap_put(arena, &parent->members, key, member)))
        return NULL;
    member->position = json_count(parent->object);
    json_append(parent->object, key, NULL);
    return json_count(parent->object) > member->position ? member : NULL;
}

static const Json *to_json(Arena *arena, const HclValue *value, bool decodes);

static void merge_object(Arena *arena, Merged *into, const HclValue *object, bool decodes)
{
    if (into->object == NULL)
        into->object = json_new_object(arena);
    for (size_t i = 0; i < object->count; i++) {
        const HclValue *child = &object->children[i];
        Merged *member = merged_member(arena, into, child->key);
        if (member == NULL)
            return;
        if (child->kind == JSON_OBJECT)
            merge_object(arena, member, child, decodes);
        else
            *member = (Merged){.position = member->position};
        const Json *value = child->kind == JSON_OBJECT ? member->object : to_json(arena, child, decodes);
        if (value != NULL)
            into->object->members[member->position].value = value;
    }
}

static const Json *decoded(Arena *arena, const Json *scalar)
{
    double real = 0;
    const bool is_float = json_kind(scalar) == JSON_NUMBER &&
                          (str_has_byte(scalar->text, '.') || str_has_byte(str_lower(arena, scalar->text), 'e'));
    if (!is_float || !json_to_double(scalar, &real) || !isfinite(real))
        return scalar;
    return fabs(real) < 0x1p63 && real == trunc(real) ? json_new_int(arena, (int64_t)real)
                                                      : json_new_double(arena, real);
}

static const Json *to_json(Arena *arena, const HclValue *value, bool decodes)
{
    if (value == NULL || value->kind == JSON_NULL)
        return json_new_null();
    if (value->kind == JSON_BOOL)
        return json_new_bool(str_is(value->text, "true"));
    if (value->kind == JSON_OBJECT) {
        Merged merged = {0};
        merge_object(arena, &merged, value, decodes);
        return merged.object;
    }
    if (value->kind == JSON_ARRAY) {
        Json *array = json_new_array(arena);
        for (size_t i = 0; i < value->count; i++)
            json_push(array, to_json(arena, &value->children[i], decodes));
        return array;
    }
    Json *scalar = ARENA_NEW(arena, Json);
    if (scalar != NULL)
        *scalar = (Json){.kind = value->kind, .text = value->text};
    return decodes ? decoded(arena, scalar) : scalar;
}

const Json *hcl_to_json(Arena *arena, const HclValue *value)
{
    return to_json(arena, value, false);
}

const Json *hcl_decode(Arena *arena, const HclValue *value)
{
    return to_json(arena, value, true);
}
