#include "auth/token_role_fields.h"

#include "base/json/numbers.h"
#include "base/net/cidr.h"
#include "policy/policy_names.h"

/* clang-format off */
#define COMMON_FIELDS \
    {"token_bound_cidrs", FIELD_STRINGS, "Address ranges from which one may log in and use the token."}, \
    {"token_explicit_max_ttl", FIELD_DURATION, "A lifetime that no renewal extends, even of a periodic token."}, \
    {"token_max_ttl", FIELD_DURATION, "How long renewals can keep the token alive."}, \
    {"token_no_default_policy", FIELD_BOOL, "Leaves the `default` policy off the token."}, \
    {"token_num_uses", FIELD_INT, "How many requests the token can make; 0 for any number."}, \
    {"token_period", FIELD_DURATION, "Makes the token renewable without end, by this much each time."}, \
    {"token_policies", FIELD_STRINGS, "The policies that the token carries."}, \
    {"token_strictly_bind_ip", FIELD_BOOL, "Binds the token to the address that logged in."}, \
    {"token_ttl", FIELD_DURATION, "How long the token lives unless it is renewed."}, \
    {"token_type", FIELD_STRING, "`service`, `batch`, or `default` for what the mount is tuned to."}, \
    {"policies", FIELD_STRINGS, "The older name of `token_policies`.", FIELD_DEPRECATED}, \
    {"period", FIELD_DURATION, "The older name of `token_period`.", FIELD_DEPRECATED}
/* clang-format on */

const Field TOKEN_ROLE_FIELDS_FEWER_ALIASES[] = {COMMON_FIELDS, {0}};

const Field TOKEN_ROLE_FIELDS[] = {
    COMMON_FIELDS,
    {"ttl", FIELD_DURATION, "The older name of `token_ttl`.", FIELD_DEPRECATED},
    {"max_ttl", FIELD_DURATION, "The older name of `token_max_ttl`.", FIELD_DEPRECATED},
    {"num_uses", FIELD_INT, "The older name of `token_num_uses`.", FIELD_DEPRECATED},
    {"bound_cidrs", FIELD_STRINGS, "The older name of `token_bound_cidrs`.", FIELD_DEPRECATED},
    {0},
};

static bool is_current(const Field *field)
{
    return (field->flags & FIELD_DEPRECATED) == 0;
}

static Str older_name(const Field *field)
{
    return str_without_prefix(str_of(field->name), STR("token_"));
}

RESULT token_cidrs_clean(Arena *arena, const char *field, StrList ranges, StrList *out)
{
    *out = (StrList){0};
    STRLIST_EACH (range, ranges) {
        Cidr cidr;
        ENSURE(cidr_parse(*range, &cidr), ERR_INVALID, "error parsing address in '%s': not an IP address or CIDR block",
               field);
        const Str whole = str_has_byte(*range, ':') ? STR("/128") : STR("/32");
        strlist_add(arena, out, str_without_suffix(str_lower(arena, *range), whole));
    }
    return OK;
}

/* Of a field sent under both names, the current one counts, unless it is null. */
static RESULT store_sent(const Request *request, Json *document)
{
    Arena *arena = request->arena;
    StrList older_names = json_get_strings(arena, document, TOKEN_OLDER_NAMES);
    for (const Field *field = TOKEN_ROLE_FIELDS; is_current(field); field++) {
        const Str older = older_name(field);
        const Json *older_value = field_get(request, older.ptr);
        const bool yields = older_value != NULL && json_kind(json_get(request->data, field->name)) == JSON_NULL;
        const Json *current_value = yields ? NULL : field_get(request, field->name);
        const Json *value = current_value != NULL ? current_value : older_value;
        if (value == NULL)
            continue;
        if (current_value == NULL && str_is(older, "policies")) {
            StrList names;
            GUARD(policy_names_clean(arena, json_as_strings(arena, value), &names));
            value = json_new_strings(arena, names);
        }
        json_set(document, field->name, value);
        strlist_remove(&older_names, older);
        if (older_value != NULL)
            strlist_add(arena, &older_names, older);
    }
    json_remove(document, STR(TOKEN_OLDER_NAMES));
    if (older_names.count > 0)
        json_set_strings(document, TOKEN_OLDER_NAMES, older_names);
    return OK;
}

static RESULT check_type(const Json *document, const Login *login)
{
    const Str type = json_get_str(document, "token_type");
    ENSURE(login->token_type != TOKEN_TYPE_DEFAULT || type.len == 0 || str_is(type, "default"), ERR_INVALID,
           "invalid 'token_type' value");
    if (login->token_type != TOKEN_TYPE_BATCH)
        return OK;
    ENSURE(login->period == 0, ERR_INVALID,
           "'token_type' cannot be 'batch' or 'default_batch' when set to generate periodic tokens");
    ENSURE(login->num_uses == 0, ERR_INVALID,
           "'token_type' cannot be 'batch' or 'default_batch' when set to generate tokens with limited use count");
    return OK;
}

RESULT token_role_store(const Request *request, Json *document)
{
    GUARD(store_sent(request, document));
    const Login login = token_role_login(request->arena, document);

    StrList cleaned;
    GUARD(policy_names_clean(request->arena, login.policies, &cleaned));
    GUARD(token_cidrs_clean(request->arena, "token_bound_cidrs", login.bound_cidrs, &cleaned));
    if (cleaned.count > 0)
        json_set_strings(document, "token_bound_cidrs", cleaned);

    GUARD(check_type(document, &login));
    ENSURE(login.num_uses >= 0, ERR_INVALID, "'token_num_uses' cannot be negative");
    ENSURE(!login.strictly_bind_ip || cleaned.count == 0, ERR_INVALID,
           "'token_strictly_bind_ip' conflicts with 'token_bound_cidrs'; set only one");
    const bool by_older_name = field_has(request, "ttl") || field_has(request, "max_ttl");
    ENSURE(login.max_ttl == 0 || login.ttl <= login.max_ttl, ERR_INVALID, "%s",
           by_older_name ? "ttl should not be greater than max ttl"
                         : "'token_ttl' cannot be greater than 'token_max_ttl'");
    return OK;
}

bool token_role_outlasts_mount(const Request *request, const Json *document)
{
    return json_get_int(document, "token_max_ttl") > mount_max_ttl(txn_host(request->txn), request->mount) / SECOND;
}

static const Json *unset_value(Arena *arena, FieldType type)
{
    switch (type) {
    case FIELD_STRINGS:
        return json_new_array(arena);
    case FIELD_BOOL:
        return json_new_bool(false);
    case FIELD_STRING:
        return json_new_str(arena, STR("default"));
    default:
        return json_new_int(arena, 0);
    }
}

void token_role_show(Arena *arena, const Json *document, Json *data)
{
    const StrList older_names = json_get_strings(arena, document, TOKEN_OLDER_NAMES);
    json_remove(data, STR(TOKEN_OLDER_NAMES));
    for (const Field *field = TOKEN_ROLE_FIELDS; is_current(field); field++) {
        const Json *value = json_get(document, field->name);
        const bool is_set =
            json_count(value) > 0 || json_as_int(value) != 0 || json_as_bool(value) || json_as_str(value).len > 0;
        json_set(data, field->name, is_set ? value : unset_value(arena, field->type));
        if (is_set && strlist_has(older_names, older_name(field)))
            json_set_key(data, older_name(field), value);
    }
}

Login token_role_login(Arena *arena, const Json *document)
{
    const Str type = json_get_str(document, "token_type");
    return (Login){
        .policies = json_get_strings(arena, document, "token_policies"),
        .no_default_policy = json_get_bool(document, "token_no_default_policy"),
        .token_type = str_is(type, "batch")     ? TOKEN_TYPE_BATCH
                      : str_is(type, "service") ? TOKEN_TYPE_SERVICE
                                                : TOKEN_TYPE_DEFAULT,
        .renewable = true,
        .ttl = json_get_seconds(document, "token_ttl"),
        .max_ttl = json_get_seconds(document, "token_max_ttl"),
        .explicit_max_ttl = json_get_seconds(document, "token_explicit_max_ttl"),
        .period = json_get_seconds(document, "token_period"),
        .num_uses = json_get_int(document, "token_num_uses"),
        .bound_cidrs = json_get_strings(arena, document, "token_bound_cidrs"),
        .strictly_bind_ip = json_get_bool(document, "token_strictly_bind_ip"),
    };
}

void token_role_refresh(const Login *of_role, Login *login)
{
    login->ttl = of_role->ttl;
    login->max_ttl = of_role->max_ttl;
    login->period = of_role->period;
}
