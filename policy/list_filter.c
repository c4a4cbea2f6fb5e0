#include "policy/list_filter.h"

#include "policy/acl_index.h"

#define RULE_KEY "list_scan_response_keys_filter_path"

typedef struct {
    KeyFilter filter;
    const Request *request;
    const Template *template;
    Str path;
    AclIndex *index;
} AclKeyFilter;

static RESULT path_of_key(Arena *arena, const Template *template, Str list_path, Str key, Str *out)
{
    Json *values = json_new_object(arena);
    json_set_str(values, "path", list_path);
    json_set_str(values, "key", key);
    return template_fill(arena, template, values, out);
}

RESULT key_filter_parse(Arena *arena, Str text, const Template **out)
{
    GUARD(error_context(template_parse(arena, str_copy(arena, text), out), "unable to compile template for " RULE_KEY));
    if (*out == NULL)
        return OK;
    Str paths[2];
    const Str keys[] = {STR("one"), STR("another")};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        GUARD(error_context(path_of_key(arena, *out, STR("a/b/"), keys[i], &paths[i]), "failed to validate " RULE_KEY));
    ENSURE(!str_eq(paths[0], paths[1]), ERR_INVALID, RULE_KEY " resulted in same path for two different keys");
    return OK;
}

static RESULT check_key(const AclKeyFilter *self, Str key, bool *is_shown)
{
    /* In an arena of its own, since a list may have very many keys. */
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    ENSURE_ALLOCATED(scratch);
    Str path;
    if (failed(path_of_key(scratch, self->template, self->path, key, &path)))
        return arena_check(scratch);
    return acl_index_allows(self->index, str_ends(key, STR("/")) ? OP_LIST : OP_READ, path, is_shown);
}

static bool acl_shows(const KeyFilter *filter, Str key)
{
    const AclKeyFilter *self = (const AclKeyFilter *)filter;
    bool is_shown = false;
    return !failed(txn_fail(self->request->txn, check_key(self, key, &is_shown))) && is_shown;
}

RESULT key_filter_attach(Request *request, const Template *template, Str path)
{
    AclKeyFilter *made = ARENA_NEW(request->arena, AclKeyFilter);
    ENSURE_ALLOCATED(made);
    *made = (AclKeyFilter){{acl_shows}, request, template, path};
    request->key_filter = &made->filter;
    return acl_index_build(request->arena, request->caller->acl, request->ns, STR_EMPTY, &made->index);
}

void key_filter_enforce(const Request *request, Response *response)
{
    const KeyFilter *filter = request->key_filter;
    const Json *keys = json_get(response->data, "keys");
    if (filter == NULL || keys == NULL)
        return;
    StrList shown = {0};
    JSON_EACH_ITEM (key, keys) {
        if (filter->shows(filter, json_as_str(key)))
            strlist_add(request->arena, &shown, json_as_str(key));
    }
    if (shown.count == json_count(keys))
        return;

    const Json *all_details = json_get(response->data, "key_info");
    Json *details = all_details != NULL ? json_new_object(request->arena) : NULL;
    JSON_EACH_MEMBER (member, all_details) {
        if (filter->shows(filter, member->key))
            json_append(details, member->key, member->value);
    }
    response->data = NULL;
    response_list(request, response, shown, details);
}
