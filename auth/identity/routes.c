#include "auth/identity/routes.h"

#include <ctype.h>

#include "api/tenancy/mount_lookup.h"
#include "auth/identity/backend.h"
#include "policy/policy_names.h"

static const Route *const TABLES[] = {
    ENTITY_ROUTES, ENTITY_ALIAS_ROUTES, ENTITY_MERGE_ROUTES, GROUP_ROUTES, GROUP_ALIAS_ROUTES, IDENTITY_LOOKUP_ROUTES,
    NULL,
};

const Backend IDENTITY_BACKEND = {.help = "Keeps entities, groups and their aliases.", .tables = TABLES};

const Field NAME_IN_PATH_FIELDS[] = {
    {"id", FIELD_STRING, "If given, it must be the id of the one that has the name."},
    {"name", FIELD_STRING, "The name, in any case.", FIELD_ANY_CASE | FIELD_EXACT_SLASHES},
    {0},
};

const Field ID_AND_NAME_FIELDS[] = {
    {"id", FIELD_STRING, "The id of the one to change."},
    {"name", FIELD_STRING, "A name that is unique in the namespace, whatever its case."},
    {0},
};

static const char *noun_of(PrincipalKind kind)
{
    return kind == PRINCIPAL_ENTITY ? "entity" : "group";
}

static bool has_name_in_path(const Request *request)
{
    return str_starts(request->path, STR("entity/name/")) || str_starts(request->path, STR("group/name/"));
}

Result principal_in_path(const Request *request, PrincipalKind kind, const Principal **out)
{
    if (has_name_in_path(request))
        return principal_by_name(request->storage, kind, field_str(request, "name"), out);
    return principal_by_id(request->storage, kind, field_str(request, "id"), out);
}

Result metadata_check_size(const Json *metadata, const char *what)
{
    ENSURE(json_count(metadata) <= METADATA_MAX_PAIRS, ERR_INVALID, "%s cannot contain more than %d key/value pairs",
           what, METADATA_MAX_PAIRS);
    JSON_EACH_MEMBER (pair, metadata) {
        ENSURE(pair->key.len > 0, ERR_INVALID, "%s key cannot be blank", what);
        ENSURE(pair->key.len <= METADATA_MAX_KEY, ERR_INVALID, "%s key is too long (limit: %d characters)", what,
               METADATA_MAX_KEY);
        ENSURE(json_as_str(pair->value).len <= METADATA_MAX_VALUE, ERR_INVALID,
               "%s value is too long (limit: %d characters)", what, METADATA_MAX_VALUE);
    }
    return OK;
}

static RESULT check_metadata(const Json *metadata)
{
    GUARD(metadata_check_size(metadata, "metadata"));
    JSON_EACH_MEMBER (pair, metadata) {
        ENSURE(!str_starts(pair->key, STR("vault-")), ERR_INVALID, "key prefix 'vault-' is reserved for internal use");
        for (size_t i = 0; i < pair->key.len; i++) {
            ENSURE(isalnum((unsigned char)pair->key.ptr[i]) || str_has_byte(STR("=/+_-"), pair->key.ptr[i]),
                   ERR_INVALID, "key contains invalid characters");
        }
    }
    return OK;
}

static RESULT find_target(const Request *request, PrincipalKind kind, const Principal **out)
{
    const Str id = field_str(request, "id");
    const Str name = field_str(request, "name");
    const Principal *named = NULL;
    if (name.len > 0)
        GUARD(principal_by_name(request->storage, kind, name, &named));
    *out = named;
    if (id.len == 0)
        return OK;

    GUARD(principal_by_id(request->storage, kind, id, out));
    ENSURE(*out != NULL, ERR_INVALID, "%s", kind == PRINCIPAL_ENTITY ? "entity not found from id" : "invalid group ID");
    ENSURE(named == NULL || str_eq(named->id, id), ERR_INVALID, "%s name is already in use", noun_of(kind));
    /* The ACL has judged the name in the path, so the body must not lead elsewhere. */
    ENSURE(named != NULL || !has_name_in_path(request), ERR_INVALID, "the id is that of another %s than the path names",
           noun_of(kind));
    return OK;
}

static RESULT set_policies(const Request *request, Principal *principal)
{
    StrList names;
    GUARD(policy_names_clean(request->arena, field_strings(request, "policies"), &names));
    ENSURE(!strlist_has(names, STR("root")), ERR_INVALID, "policies cannot contain root");
    return policy_names_assignable(request->arena, names, &principal->policies);
}

Result principal_from_request(const Request *request, PrincipalKind kind, const Principal **before, Principal *after)
{
    GUARD(find_target(request, kind, before));
    if (*before != NULL)
        *after = principal_copy(request->arena, *before);
    else
        GUARD(principal_new_random(request->storage, kind, after));

    if (field_str(request, "name").len > 0)
        after->name = field_str(request, "name");
    if (json_get(request->data, "metadata") != NULL) {
        after->metadata = field_get(request, "metadata");
        GUARD(error_wrapped(error_context(check_metadata(after->metadata), "invalid %s metadata", noun_of(kind))));
    }
    return field_has(request, "policies") ? set_policies(request, after) : OK;
}

static bool fits_in_path(Str name)
{
    for (bool has_more = true; has_more;) {
        Str segment;
        has_more = str_cut(name, '/', &segment, &name);
        if (segment.len == 0 || str_is(segment, ".") || str_is(segment, ".."))
            return false;
        for (size_t i = 0; i < segment.len; i++) {
            if (iscntrl((unsigned char)segment.ptr[i]))
                return false;
        }
    }
    return true;
}

void principal_warn_of_name(const Request *request, Response *response)
{
    const Str name = field_str(request, "name");
    if (name.len > 0 && !fits_in_path(name))
        response_warn(request, response, "This name cannot be part of a path: use the id, or identity/lookup.");
}

Result alias_check_mount(const Request *request, Str mount_accessor)
{
    const Mount *mount;
    GUARD(mount_by_accessor(request->txn, request->ns, mount_accessor, &mount));
    ENSURE(mount != NULL, ERR_INVALID, "invalid mount accessor");
    return OK;
}

void alias_answer_write(const Request *request, Response *response, Str canonical_id, Str alias_id)
{
    json_set_str(response_data(request, response), "canonical_id", canonical_id);
    json_set_str(response_data(request, response), "id", alias_id);
}
