/* The `custom_response_headers` of a `listener` block. */
#include "server/config/blocks.h"

#define KEY "custom_response_headers"
#define ANY_STATUS .first_status = 0, .status_count = 1000

static const CustomHeader DEFAULT_HEADERS[] = {
    {ANY_STATUS, STR_INIT("cache-control"), STR_INIT("no-store")},
    {ANY_STATUS, STR_INIT("strict-transport-security"), STR_INIT("max-age=31536000; includeSubDomains")},
};

/* The server's own: a second value would mislead clients, or break the framing of replies. */
static const char *const RESERVED_NAMES[] = {"x-vault-*", "connection", "content-length", "date", "transfer-encoding"};

typedef struct {
    Section *block;
    ListenerConfig *listener;
    size_t capacity;
} Collector;

static RESULT collect(Collector *collector, CustomHeader header)
{
    ListenerConfig *listener = collector->listener;
    listener->headers = arena_grow(collector->block->arena, listener->headers, listener->header_count,
                                   &collector->capacity, sizeof(CustomHeader));
    ENSURE_ALLOCATED(listener->headers);
    listener->headers[listener->header_count++] = header;
    return OK;
}

/* "default", "4xx" or "404". */
static bool parse_statuses(Str text, CustomHeader *out)
{
    *out = (CustomHeader){ANY_STATUS};
    if (str_is(text, "default"))
        return true;
    const bool is_class = str_ends(text, STR("xx"));
    int64_t number = 0;
    if (text.len != 3 || !str_to_int(str_without_suffix(text, STR("xx")), &number))
        return false;
    out->status_count = is_class ? 100 : 1;
    out->first_status = (int)number * out->status_count;
    return out->first_status >= 100 && out->first_status < 600;
}

static bool is_header_name(Str name)
{
    return name.len > 0 && strspn(name.ptr, "abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~") == name.len;
}

static bool is_reserved(Str name)
{
    for (size_t i = 0; i < COUNT_OF(RESERVED_NAMES); i++)
        if (str_glob(str_of(RESERVED_NAMES[i]), name))
            return true;
    return false;
}

static RESULT read_header(Collector *collector, Section *group, Str key, CustomHeader header)
{
    Arena *arena = group->arena;
    const char *name = str_copy(arena, key).ptr;
    header.name = str_lower(arena, str_copy(arena, key));
    if (!is_header_name(header.name)) {
        section_warn(group, name, "a custom header is ignored: its name is malformed");
        return OK;
    }
    if (is_reserved(header.name)) {
        section_ignore(group, name, "the server sets this header itself");
        return OK;
    }
    const HclValue *list = section_take(group, name);
    SECTION_ENSURE(list != NULL && list->kind == JSON_ARRAY, group, name, "\"%s\" must be a list of strings", name);
    StrList values = {0};
    for (size_t i = 0; i < list->count; i++) {
        SECTION_ENSURE(list->children[i].kind == JSON_STRING, group, name, "\"%s\" must be a list of strings", name);
        const Str value = str_trim(list->children[i].text);
        if (value.len > 0)
            strlist_add(arena, &values, value);
    }
    header.value = strlist_join(arena, values, STR("; "));
    return collect(collector, header);
}

RESULT config_read_listener_headers(Section *block, ListenerConfig *out)
{
    Collector collector = {block, out};
    for (size_t i = 0; i < COUNT_OF(DEFAULT_HEADERS); i++)
        GUARD(collect(&collector, DEFAULT_HEADERS[i]));

    Sections groups;
    GUARD(section_blocks(block, KEY, 1, &groups));
    for (Section *group = groups.items; group != NULL && group < groups.items + groups.count; group++) {
        CustomHeader statuses;
        SECTION_ENSURE(parse_statuses(group->labels[0], &statuses), group, NULL,
                       "a key of \"" KEY "\" must be \"default\", or a status such as \"404\" or \"4xx\"");
        for (size_t i = 0; i < group->body->count; i++)
            GUARD(read_header(&collector, group, group->body->children[i].key, statuses));
    }
    return OK;
}
