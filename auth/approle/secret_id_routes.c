/* The routes that make, look up and destroy a role's secret ids. */
#include "auth/approle/routes.h"
#include "auth/approle/secret_id.h"
#include "auth/lease/lease.h"
#include "auth/lease/lifetime.h"
#include "auth/token_role_fields.h"
#include "base/encoding.h"
#include "base/net/cidr.h"

#define MALFORMED_METADATA "failed to parse metadata: failed to parse the input: invalid <key,value> format"
#define MAX_METADATA_BYTES 65536
#define UNKNOWN_ACCESSOR "failed to find accessor entry for secret_id_accessor"

static const Field ROLE_AND_SECRET_ID[] = {APPROLE_NAME_ROW, {"secret_id", FIELD_STRING, "The secret id."}, {0}};

static const Field ROLE_AND_ACCESSOR[] = {
    APPROLE_NAME_ROW,
    {"secret_id_accessor", FIELD_STRING, "The accessor of the secret id."},
    {0},
};

static const Field CREATE_FIELDS[] = {
    {"metadata", FIELD_STRING, "Text that holds a JSON object of strings. It goes to the tokens and the audit log."},
    {"cidr_list", FIELD_STRINGS, "Address ranges, within the role's, from which the secret id can log in."},
    {"token_bound_cidrs", FIELD_STRINGS, "Address ranges, within the role's, from which its tokens can be used."},
    {"num_uses", FIELD_INT, "How many logins it is good for, up to the role's limit."},
    {"ttl", FIELD_DURATION, "How long it lasts, up to the role's limit."},
    {0},
};

static RESULT existing_role(const Request *request, ErrorKind if_absent, const AppRole **out)
{
    GUARD(approle_named(request, out));
    ENSURE(*out != NULL, if_absent, "role \"%.*s\" does not exist", STR_ARG(field_str(request, "role_name")));
    return OK;
}

/* "a=1,b=2", which is folded to lower case. Of a repeated key the last value counts. */
static bool parse_pairs(Arena *arena, Str text, const Json **out)
{
    Json *pairs = json_new_object(arena);
    const StrList parts = strlist_split(arena, str_lower(arena, text), ',');
    STRLIST_EACH (part, parts) {
        Str key;
        Str value;
        if (!str_cut(*part, '=', &key, &value) || str_has_byte(value, '='))
            return false;
        json_append(pairs, str_trim(key), json_new_str(arena, str_trim(value)));
    }
    return !failed(json_parse(arena, json_to_text(arena, pairs), NULL, out));
}

/* A JSON object or pairs, either perhaps in base64. */
static RESULT parse_metadata(Arena *arena, Str text, const Json **out)
{
    ENSURE(text.len <= MAX_METADATA_BYTES, ERR_INVALID, "metadata is longer than %d bytes", MAX_METADATA_BYTES);
    Str decoded;
    text = str_trim(text);
    if (base64_decode(arena, text, BASE64_STANDARD, &decoded))
        text = str_trim(decoded);
    ENSURE(str_starts(text, STR("{")) ? !failed(json_parse(arena, text, NULL, out)) : parse_pairs(arena, text, out),
           ERR_INVALID, MALFORMED_METADATA);
    JSON_EACH_MEMBER (member, *out) {
        ENSURE(member->value->kind == JSON_STRING, ERR_INVALID, MALFORMED_METADATA);
        ENSURE(member->key.len > 0 && member->value->text.len > 0, ERR_INVALID,
               "failed to parse metadata: a key or value is empty");
    }
    return OK;
}

static RESULT read_cidrs(const Request *request, const char *field, StrList of_role, StrList *out)
{
    StrList cleaned;
    *out = field_strings(request, field);
    GUARD(error_wrapped(token_cidrs_clean(request->arena, field, *out, &cleaned)));
    STRLIST_EACH (range, cleaned) {
        ENSURE_WRAPPED(of_role.count == 0 || cidr_list_contains(of_role, *range), ERR_INVALID,
                       "the CIDR blocks in '%s' must be a subset of those on the role", field);
    }
    return OK;
}

static RESULT read_limits(const Request *request, const AppRole *role, SecretId *entry)
{
    entry->uses_left = field_int(request, "num_uses", role->secret_id_num_uses);
    ENSURE(entry->uses_left >= 0, ERR_INVALID, "num_uses cannot be negative");
    ENSURE(lesser_limit(entry->uses_left, role->secret_id_num_uses) == entry->uses_left, ERR_INVALID,
           "num_uses cannot be higher than the role's secret_id_num_uses");
    entry->ttl = field_duration(request, "ttl", role->secret_id_ttl);
    ENSURE(lesser_limit(entry->ttl, role->secret_id_ttl) == entry->ttl, ERR_INVALID,
           "ttl cannot be longer than the role's secret_id_ttl");
    if (entry->ttl > 0)
        entry->expires =
            time_add(request->now, lesser_limit(entry->ttl, mount_max_ttl(txn_host(request->txn), request->mount)));
    return OK;
}

static RESULT add_secret_id(Request *request, Str secret, Response *response)
{
    const AppRole *role;
    GUARD(existing_role(request, ERR_NOT_FOUND, &role));
    ENSURE(role->bind_secret_id, ERR_INVALID, "bind_secret_id is not set on the role");
    SecretId entry = {.created = request->now, .updated = request->now};
    GUARD(read_cidrs(request, "cidr_list", role->secret_id_bound_cidrs, &entry.cidr_list));
    GUARD(read_cidrs(request, "token_bound_cidrs", role->login.bound_cidrs, &entry.token_bound_cidrs));
    GUARD(read_limits(request, role, &entry));
    GUARD(parse_metadata(request->arena, field_str(request, "metadata"), &entry.metadata));
    GUARD(secret_id_add(request->storage, role, secret, &entry));

    Json *data = response_data(request, response);
    json_set_str(data, "secret_id", secret);
    json_set_str(data, "secret_id_accessor", entry.accessor);
    json_set_int(data, "secret_id_num_uses", entry.uses_left);
    json_set_int(data, "secret_id_ttl", lifetime_seconds_left(entry.expires, request->now));
    return OK;
}

static RESULT generate(Request *request, Response *response)
{
    Str secret;
    GUARD(random_uuid(request->arena, &secret));
    return add_secret_id(request, secret, response);
}

static RESULT add_custom(Request *request, Response *response)
{
    const Str secret = field_str(request, "secret_id");
    ENSURE(secret.len > 0, ERR_INVALID, "missing secret_id");
    return add_secret_id(request, secret, response);
}

static RESULT list_accessors(Request *request, Response *response)
{
    const AppRole *role;
    StrList accessors;
    GUARD(existing_role(request, ERR_INVALID, &role));
    GUARD(secret_id_accessors(request, role, &accessors));
    response_list(request, response, accessors, NULL);
    return OK;
}

static bool is_by_accessor(const Request *request)
{
    return str_ends(request->path, STR("-accessor/lookup")) || str_ends(request->path, STR("-accessor/destroy"));
}

/* By the secret id or by its accessor, as the path says. */
static RESULT named_secret_id(const Request *request, const AppRole **role, const SecretId **out)
{
    const char *field = is_by_accessor(request) ? "secret_id_accessor" : "secret_id";
    const Str text = field_str(request, field);
    ENSURE(text.len > 0, ERR_INVALID, "missing %s", field);
    /* Terraform's provider takes only a 500 from this lookup to mean that the role is gone. */
    const bool is_accessor_lookup = str_ends(request->path, STR("-accessor/lookup"));
    GUARD(error_wrapped(existing_role(request, is_accessor_lookup ? ERR_INTERNAL : ERR_INVALID, role)));
    return is_by_accessor(request) ? secret_id_by_accessor(request->storage, *role, text, out)
                                   : secret_id_find(request->storage, *role, text, out);
}

static RESULT lookup(Request *request, Response *response)
{
    Arena *arena = request->arena;
    const AppRole *role;
    const SecretId *entry;
    GUARD(named_secret_id(request, &role, &entry));
    if (entry == NULL && is_by_accessor(request)) {
        response->status = 404;
        json_set_str(response_data(request, response), "error", STR(UNKNOWN_ACCESSOR));
    }
    if (entry == NULL)
        return OK;

    Json *data = response_data(request, response);
    json_set_strings(data, "cidr_list", entry->cidr_list);
    json_set_str(data, "creation_time", time_format(arena, entry->created));
    json_set_str(data, "expiration_time",
                 entry->expires != 0 ? time_format(arena, entry->expires) : STR("0001-01-01T00:00:00Z"));
    json_set_str(data, "last_updated_time", time_format(arena, entry->updated));
    json_set(data, "metadata", entry->metadata);
    json_set_str(data, "secret_id_accessor", entry->accessor);
    json_set_int(data, "secret_id_num_uses", entry->uses_left);
    json_set_int(data, "secret_id_ttl", entry->ttl / SECOND);
    json_set_strings(data, "token_bound_cidrs", entry->token_bound_cidrs);
    return OK;
}

static RESULT destroy(Request *request, UNUSED Response *response)
{
    const AppRole *role;
    const SecretId *entry;
    GUARD(named_secret_id(request, &role, &entry));
    ENSURE_WRAPPED(entry != NULL || !is_by_accessor(request), ERR_INVALID, UNKNOWN_ACCESSOR);
    return entry != NULL ? secret_id_delete(request->storage, role->serial, entry) : OK;
}

static RESULT tidy(Request *request, Response *response)
{
    StrList names;
    GUARD(approle_names(request->storage, &names));
    STRLIST_EACH (name, names) {
        const AppRole *role;
        GUARD(approle_get(request->storage, *name, &role));
        if (role != NULL)
            GUARD(secret_ids_tidy(request->storage, role));
    }
    lease_answer_tidy(request, response);
    return OK;
}

const Route APPROLE_SECRET_ID_ROUTES[] = {
    {"role/{role_name}/secret-id", "Makes a secret id for the role.", 0, APPROLE_NAME_FIELD, CREATE_FIELDS,
     .write = generate},
    {"role/{role_name}/secret-id", "Lists the accessors of the role's secret ids.", 0, APPROLE_NAME_FIELD, PAGE_FIELDS,
     .list = list_accessors},
    {"role/{role_name}/custom-secret-id", "Gives the role a secret id that the caller has chosen.", 0,
     ROLE_AND_SECRET_ID, CREATE_FIELDS, .write = add_custom},
    {"role/{role_name}/secret-id/lookup", "Describes a secret id.", ROUTE_WRITES_NOTHING, ROLE_AND_SECRET_ID,
     .write = lookup},
    {"role/{role_name}/secret-id/destroy", "Destroys a secret id.", 0, ROLE_AND_SECRET_ID, .write = destroy,
     .remove = destroy},
    {"role/{role_name}/secret-id-accessor/lookup", "Describes the secret id behind an accessor.", ROUTE_WRITES_NOTHING,
     ROLE_AND_ACCESSOR, .write = lookup},
    {"role/{role_name}/secret-id-accessor/destroy", "Destroys the secret id behind an accessor.", 0, ROLE_AND_ACCESSOR,
     .write = destroy, .remove = destroy},
    {"tidy/secret-id", "Removes, in the background, the secret ids that have expired.", .write = tidy},
    {0},
};
