#include "policy/permissions.h"

/* In the order of their bits. */
static const char *const CAPABILITY_NAMES[] = {"create", "delete", "list", "read", "sudo",
                                               "update", "patch",  "scan", "deny", "exists"};

unsigned capability_named(Str name)
{
    for (unsigned bit = 0; bit < COUNT_OF(CAPABILITY_NAMES); bit++) {
        if (str_is(name, CAPABILITY_NAMES[bit]))
            return 1U << bit;
    }
    return 0;
}

unsigned capability_for(Operation operation)
{
    static const unsigned NEEDED[] = {
        [OP_READ] = CAN_READ,     [OP_CREATE] = CAN_CREATE, [OP_UPDATE] = CAN_UPDATE, [OP_PATCH] = CAN_PATCH,
        [OP_DELETE] = CAN_DELETE, [OP_LIST] = CAN_LIST,     [OP_SCAN] = CAN_SCAN,     [OP_EXISTS] = CAN_CHECK_EXISTENCE,
    };
    return (size_t)operation < COUNT_OF(NEEDED) ? NEEDED[operation] : 0;
}

StrList capability_names(Arena *arena, unsigned capabilities)
{
    const unsigned shown = capabilities != 0 ? capabilities : CAN_NOTHING;
    StrList names = {0};
    for (unsigned bit = 0; bit < COUNT_OF(CAPABILITY_NAMES); bit++) {
        if ((shown & (1U << bit)) != 0)
            strlist_add(arena, &names, str_of(CAPABILITY_NAMES[bit]));
    }
    return names;
}

StrList capability_list(Arena *arena, unsigned capabilities)
{
    StrList names = capabilities != 0 ? capability_names(arena, capabilities) : (StrList){0};
    strlist_sort(&names);
    return names;
}

RESULT constraints_add_values(Arena *arena, StrMap *parameters, Str name, const Json *values)
{
    Json *known = strmap_get(parameters, name);
    if (known != NULL && json_count(known) == 0)
        return OK;
    if (known == NULL || json_count(values) == 0) {
        known = json_new_array(arena);
        ENSURE_ALLOCATED(known);
        GUARD(strmap_put(arena, parameters, name, known));
    }
    JSON_EACH_ITEM (value, values)
        json_push(known, value);
    return arena_check(arena);
}

static RESULT add_parameters(Arena *arena, StrMap *sum, const StrMap *more)
{
    for (size_t i = 0; i < more->capacity; i++) {
        if (more->slots[i].value != NULL)
            GUARD(constraints_add_values(arena, sum, more->slots[i].key, more->slots[i].value));
    }
    return OK;
}

/* The smaller of two bounds, where 0 is no bound. */
static int64_t lower_bound(int64_t a, int64_t b)
{
    return a == 0 || (b != 0 && b < a) ? b : a;
}

RESULT grant_add(Arena *arena, Grant *sum, const Grant *more)
{
    if (((sum->capabilities | more->capabilities) & CAN_NOTHING) != 0) {
        *sum = (Grant){.capabilities = CAN_NOTHING};
        return OK;
    }
    sum->capabilities |= more->capabilities;
    if (more->constraints == NULL)
        return OK;

    if (sum->constraints == NULL)
        sum->constraints = ARENA_NEW(arena, Constraints);
    Constraints *into = sum->constraints;
    const Constraints *from = more->constraints;
    ENSURE_ALLOCATED(into);
    into->min_wrap_ttl = lower_bound(into->min_wrap_ttl, from->min_wrap_ttl);
    into->max_wrap_ttl = lower_bound(into->max_wrap_ttl, from->max_wrap_ttl);
    into->pagination_limit = lower_bound(into->pagination_limit, from->pagination_limit);
    if (into->key_filter == NULL)
        into->key_filter = from->key_filter;
    strlist_add_all(arena, &into->required, from->required);
    GUARD(add_parameters(arena, &into->allowed, &from->allowed));
    GUARD(add_parameters(arena, &into->denied, &from->denied));
    return arena_check(arena);
}

/* A `*` counts only at either end of a pattern, and not as the whole of it. */
static bool text_matches(Str pattern, Str text)
{
    const bool open_start = pattern.len > 1 && pattern.ptr[0] == '*';
    const bool open_end = pattern.len > 1 && pattern.ptr[pattern.len - 1] == '*';
    const Str fixed = str_slice(pattern, open_start, pattern.len - open_end);
    if (open_start && open_end)
        return fixed.len == 0 || str_find(text, fixed) != STR_NOT_FOUND;
    if (open_start)
        return str_ends(text, fixed);
    return open_end ? str_starts(text, fixed) : str_eq(text, fixed);
}

static bool value_matches(const Json *pattern, const Json *value)
{
    double wanted = 0;
    double given = 0;
    if (json_kind(pattern) == JSON_STRING && json_kind(value) == JSON_STRING)
        return text_matches(pattern->text, value->text);
    if (json_to_double(pattern, &wanted) && json_to_double(value, &given))
        return wanted == given;
    return json_same(pattern, value);
}

static bool value_is_among(const Json *patterns, const Json *value)
{
    JSON_EACH_ITEM (pattern, patterns) {
        if (value_matches(pattern, value))
            return true;
    }
    return json_count(patterns) == 0;
}

static bool admits_parameter(const Constraints *constraints, Str name, const Json *value)
{
    const Json *denied = strmap_get(&constraints->denied, name);
    if (strmap_get(&constraints->denied, STR("*")) != NULL || (denied != NULL && value_is_among(denied, value)))
        return false;
    const Json *allowed = strmap_get(&constraints->allowed, name);
    if (allowed != NULL)
        return value_is_among(allowed, value);
    return constraints->allowed.count == 0 || strmap_get(&constraints->allowed, STR("*")) != NULL;
}

static bool admits_parameters(Arena *arena, const Constraints *constraints, const Json *data)
{
    StrMap required = {0};
    STRLIST_EACH (name, constraints->required) {
        if (failed(strmap_put(arena, &required, *name, &required)))
            return false;
    }
    size_t found = 0;
    JSON_EACH_MEMBER (member, data) {
        if (!admits_parameter(constraints, str_lower(arena, member->key), member->value))
            return false;
        found += strmap_get(&required, member->key) != NULL;
    }
    return found == required.count;
}

static bool admits_wrapping(const Constraints *constraints, Duration ttl)
{
    if (constraints->max_wrap_ttl != 0 && (ttl == 0 || ttl > constraints->max_wrap_ttl))
        return false;
    return ttl >= constraints->min_wrap_ttl;
}

static bool admits_page(Arena *arena, const Constraints *constraints, const Json **data)
{
    const int64_t cap = constraints->pagination_limit;
    const Json *sent = json_get(*data, "limit");
    const bool wants_most = str_is(json_as_str(sent), "max");
    if (cap == 0 && !wants_most)
        return true;
    if (sent == NULL && strlist_has(constraints->required, STR("limit")))
        return false;

    int64_t limit = 0;
    if (!wants_most && json_kind(sent) != JSON_NULL) {
        const bool has_text = sent->kind == JSON_STRING || sent->kind == JSON_NUMBER;
        if (!has_text || (sent->text.len > 0 && !str_to_int(sent->text, &limit)) || limit < 0 || limit > cap)
            return false;
    }
    Json *capped = json_copy_object(arena, *data);
    json_set_int(capped, "limit", limit != 0 ? limit : cap);
    *data = capped;
    return true;
}

bool grant_admits(Arena *arena, const Grant *grant, Operation operation, Duration wrap_ttl, const Json **data)
{
    static const Constraints NONE;
    const Constraints *constraints = grant->constraints != NULL ? grant->constraints : &NONE;
    if (!admits_wrapping(constraints, wrap_ttl))
        return false;
    if (operation == OP_LIST || operation == OP_SCAN)
        return admits_page(arena, constraints, data);
    return grant->constraints == NULL || operation == OP_DELETE || admits_parameters(arena, constraints, *data);
}
