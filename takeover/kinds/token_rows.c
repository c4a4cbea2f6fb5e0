#include "takeover/kinds/token_rows.h"

#include "auth/token/envelope.h"
#include "auth/token/token_format.h"
#include "auth/token/validation.h"
#include "base/crypto/digest.h"
#include "base/encoding.h"
#include "base/json/numbers.h"
#include "base/strmap.h"
#include "policy/policy_names.h"
#include "takeover/format/go_json.h"

/* Reading rows */

static RESULT load_salt(const Item *ns, Arena *lasting, void **out)
{
    Row row;
    GUARD(item_read(ns, STR(TOKEN_SALT_ROW), &row));
    Str *salt = *out = ARENA_NEW(lasting, Str);
    ENSURE_ALLOCATED(salt);
    *salt = row.present ? str_copy(lasting, row.value) : STR_EMPTY;
    return arena_check(lasting);
}

/* A namespace makes its salt at the first use, which may have come since it was last looked for. */
static RESULT salt_of(const Item *ns, Str *out)
{
    void *salt = NULL;
    GUARD(item_memo(ns, load_salt, &salt));
    if (((const Str *)salt)->len == 0)
        GUARD(load_salt(ns, ns->arena, &salt));
    *out = *(const Str *)salt;
    return OK;
}

static RESULT salted_sha1(Arena *arena, Str salt, Str text, Str *out)
{
    GUARD(digest_compute(arena, &(Digest){"sha1", "SHA1"}, str_concat(arena, salt, text), out));
    *out = hex_encode(arena, *out);
    return OK;
}

Result token_rows_hash(const Item *ns, Str text, Str *out)
{
    Str salt;
    GUARD(salt_of(ns, &salt));
    if (ns->ns->parent == NULL && !str_has_byte(text, '.'))
        return salted_sha1(ns->arena, salt, text, out);
    uint8_t digest[SHA256_SIZE];
    GUARD(hmac_sha256(salt, text, digest));
    *out = str_concat(ns->arena, STR("h"), hex_encode(ns->arena, str_bytes(digest, sizeof digest)));
    return OK;
}

static RESULT locate(const Item *item, Str text, TokenRows *out)
{
    TokenEnvelope envelope;
    *out = (TokenRows){.text = token_envelope_parse(item->arena, text, &envelope) ? envelope.token : text};
    GUARD(item_in_namespace(item, namespace_id_format(item->arena, token_home(item->arena, text)), &out->ns));
    if (out->ns.scope == NULL)
        return OK;
    GUARD(token_rows_hash(&out->ns, out->text, &out->hash));
    return token_name_of(item->arena, out->ns.ns, out->text, &out->name);
}

static RESULT read_lease(TokenRows *rows)
{
    Arena *arena = rows->ns.arena;
    StrList segments = {0};
    for (Str rest = json_get_str(rows->entry, "path"), segment; str_next(&rest, '/', &segment);) {
        if (segment.len > 0)
            strlist_add(arena, &segments, segment);
    }
    strlist_add(arena, &segments, rows->hash);
    rows->lease_id = token_add_namespace(arena, rows->ns.ns, strlist_join(arena, segments, STR("/")));
    return item_read_json(&rows->ns, str_concat(arena, STR(LEASE_ROWS), rows->lease_id), &rows->lease);
}

Result token_rows_read(const Item *item, Str text, TokenRows *out)
{
    GUARD(locate(item, text, out));
    if (out->ns.scope != NULL)
        GUARD(item_read_json(&out->ns, str_concat(item->arena, STR(TOKEN_ROWS), out->hash), &out->entry));
    return out->entry != NULL ? read_lease(out) : OK;
}

Result token_rows_of_entry(const Item *item, const Json *entry, TokenRows *out)
{
    ENSURE(json_get_str(entry, "id").len > 0, ERR_INVALID, "it holds no token");
    GUARD(locate(item, json_get_str(entry, "id"), out));
    ENSURE(out->ns.scope != NULL && namespace_is(out->ns.ns, item->ns), ERR_INVALID,
           "it holds a token of another namespace");
    out->entry = entry;
    return read_lease(out);
}

/* Converting */

/* Old entries have some numbers under the names of Go's fields. */
static int64_t number_or_older(const Json *entry, const char *name, const char *older_name)
{
    return json_get_int(entry, name) != 0 ? json_get_int(entry, name) : json_get_int(entry, older_name);
}

static int64_t uses_left(const Json *entry)
{
    return number_or_older(entry, "num_uses", "NumUses");
}

static bool has_only_policy(const Json *entry, const char *name)
{
    const Json *policies = json_get(entry, "policies");
    return json_count(policies) == 1 && str_is(json_as_str(json_at(policies, 0)), name);
}

/* Its last use, or the start of its revocation, makes the number negative. */
static bool is_revoked(const TokenRows *rows)
{
    return rows->entry == NULL || uses_left(rows->entry) < 0;
}

static bool lacks_lease(const TokenRows *rows)
{
    return rows->lease == NULL && !(has_only_policy(rows->entry, ROOT_POLICY) && json_get_int(rows->entry, "ttl") == 0);
}

static RESULT read_lifetime(const TokenRows *rows, Token *token)
{
    const Json *auth = json_get(rows->lease, "auth");
    GUARD(go_json_get_time(rows->lease, "issue_time", &token->issued));
    GUARD(go_json_get_time(rows->lease, "expire_time", &token->expires));
    GUARD(go_json_get_time(rows->lease, "last_renewal_time", &token->renewed));
    if (token->issued <= 0)
        token->issued = json_get_seconds(rows->entry, "creation_time");
    token->renewable = json_get_bool(auth, "renewable") && token->expires != 0;
    token->creation_ttl = json_get_time(rows->entry, "ttl");
    token->ttl = json_get_time(auth, "lease");
    token->max_ttl = json_get_time(auth, "max_ttl");
    token->explicit_max_ttl = number_or_older(rows->entry, "explicit_max_ttl", "ExplicitMaxTTL");
    token->period = json_get_time(rows->entry, "period");
    ENSURE(token->expires > 0 || (token->expires == 0 && token->creation_ttl == 0), ERR_INVALID,
           "its lease has no expiry");
    return OK;
}

/* The wrapped reply is in the token's cubbyhole. Without it `internal` stays NULL. */
static RESULT read_wrapped_reply(const TokenRows *rows, Token *token)
{
    Arena *arena = rows->ns.arena;
    Item mount;
    GUARD(item_in_mount(&rows->ns, STR("cubbyhole/"), &mount));
    ENSURE(mount.scope != NULL, ERR_INVALID, "its namespace has no cubbyhole");
    Str folder;
    const Json *reply = NULL;
    const Json *info = NULL;
    GUARD(token_rows_cubbyhole(&mount, rows, &folder));
    GUARD(item_read_json(&mount, str_concat(arena, folder, STR("/response")), &reply));
    GUARD(item_read_json(&mount, str_concat(arena, folder, STR("/wrapinfo")), &info));
    if (json_get_str(reply, "response").len == 0 || info == NULL)
        return OK;
    Json *internal = json_new_object(arena);
    json_set(internal, "response", json_get(reply, "response"));
    token->internal = internal;
    /* After a rewrap these are still the first reply's. */
    token->path = json_get_str(info, "creation_path");
    return go_json_get_time(info, "creation_time", &token->issued);
}

/* A renewal must find the JWT role that the token came from. */
static void read_jwt_role(const TokenRows *rows, Token *token)
{
    const Json *data = json_get(json_get(rows->lease, "auth"), "internal_data");
    Json *internal = json_new_object(rows->ns.arena);
    json_set_str(internal, str_ends(token->path, STR("/cel/login")) ? "cel_role" : "role", json_get_str(data, "role"));
    token->internal = internal;
    token->renewable = token->renewable && json_get_str(data, "role").len > 0;
}

static RESULT read_mount(const TokenRows *rows, Token *token, const char **obstacle)
{
    Item mount;
    GUARD(item_in_mount(&rows->ns, token->path, &mount));
    if (mount.scope == NULL || mount.mount == NULL || !str_starts(mount.mount->path, STR("auth/"))) {
        *obstacle = "the token comes from a login method that is not carried";
        return OK;
    }
    token->mount_accessor = mount.mount->accessor;
    token->mount_area = mount.mount->area;
    if (str_is(mount.mount->type, "jwt") || str_is(mount.mount->type, "oidc"))
        read_jwt_role(rows, token);
    return OK;
}

static RESULT read_envelope_key(const TokenRows *rows, Token *token)
{
    if (!str_starts(rows->text, STR(ENVELOPE_PREFIX)))
        return OK;
    Item root;
    Row key = {0};
    GUARD(item_in_namespace(&rows->ns, STR("root"), &root));
    GUARD(item_read(&root, STR(ENVELOPE_KEY_ROW), &key));
    token->envelope_key = key.present ? key.value : STR_EMPTY;
    return OK;
}

static const char *unsupported_feature(const Json *entry)
{
    if (json_get_str(entry, "inline_policy").len > 0 || json_get_bool(entry, "no_identity_policies"))
        return "the token has an inline policy, or is denied its entity's policies";
    if (json_get(json_get(entry, "internal_meta"), "control_group") != NULL)
        return "the token waits for the approval of a control group";
    return NULL;
}

static RESULT read_entry(const TokenRows *rows, Token *token)
{
    Arena *arena = rows->ns.arena;
    const Json *entry = rows->entry;
    const Str display_name = json_get_str(entry, "display_name");
    *token = (Token){
        .ns = rows->ns.ns,
        .name = rows->name,
        .type = TOKEN_TYPE_SERVICE,
        .path = json_get_str(entry, "path"),
        .role = json_get_str(entry, "role"),
        .display_name = display_name.len > 0 ? display_name : json_get_str(entry, "DisplayName"),
        .metadata = json_kind(json_get(entry, "meta")) == JSON_OBJECT ? json_get(entry, "meta") : NULL,
        .entity_id = json_get_str(entry, "entity_id"),
        .bound_cidrs = json_get_strings(arena, entry, "bound_cidrs"),
        .uses_left = uses_left(entry),
        .lease_id = rows->lease != NULL ? rows->lease_id : STR_EMPTY,
    };
    ENSURE(token->bound_cidrs.count == json_count(json_get(entry, "bound_cidrs")), ERR_INVALID,
           "its bound_cidrs are malformed");
    (void)token_split_namespace(json_get_str(entry, "accessor"), &token->accessor);
    GUARD(policy_names_clean(arena, json_get_strings(arena, entry, "policies"), &token->policies));
    token->policies = policy_names_canonical(arena, token->policies);
    /* A name such as `/root` means nothing in OpenBao, and must not come to mean `root`. */
    ENSURE(!strlist_has(token->policies, STR(ROOT_POLICY)) || has_only_policy(entry, ROOT_POLICY), ERR_INVALID,
           "one of its policies would become the root policy");
    GUARD(read_lifetime(rows, token));
    return read_envelope_key(rows, token);
}

/* The token without regard to its ancestors. */
static RESULT convert_alone(const TokenRows *rows, ConvertedToken *out)
{
    *out = (ConvertedToken){.obstacle_path = rows->lease_id};
    if (is_revoked(rows) || lacks_lease(rows))
        return OK;
    Token *token = ARENA_NEW(rows->ns.arena, Token);
    ENSURE_ALLOCATED(token);
    GUARD(read_entry(rows, token));
    out->obstacle = unsupported_feature(rows->entry);
    if (has_only_policy(rows->entry, WRAPPING_POLICY)) {
        GUARD(read_wrapped_reply(rows, token));
        token = token->internal != NULL ? token : NULL;
    } else if (rows->lease == NULL && str_ends(token->path, STR(ROOT_TOKEN_PATH))) {
        token->path = STR(ROOT_TOKEN_PATH);
    } else {
        GUARD(read_mount(rows, token, &out->obstacle));
    }
    out->token = out->obstacle == NULL ? token : NULL;
    return OK;
}

/* OpenBao revokes a tree from its leaves up, so a token whose parent is gone was meant to stay, as an orphan. */
Result token_rows_convert(const TokenRows *rows, ConvertedToken *out)
{
    GUARD(convert_alone(rows, out));
    TokenRows ancestor = *rows;
    for (size_t depth = 1; out->token != NULL && json_get_str(ancestor.entry, "parent").len > 0; depth++) {
        ENSURE(depth < TOKEN_MAX_DEPTH, ERR_INVALID, "it has more than %d ancestors", TOKEN_MAX_DEPTH - 1);
        const TokenRows child = ancestor;
        GUARD(token_rows_read(&child.ns, json_get_str(child.entry, "parent"), &ancestor));
        if (is_revoked(&ancestor))
            break;
        ConvertedToken converted;
        GUARD(convert_alone(&ancestor, &converted));
        if (converted.token == NULL)
            *out = converted;
        else if (depth == 1)
            out->token->parent = token_ref(converted.token);
    }
    return OK;
}

/* Finding a token without its text */

Result token_rows_cubbyhole(const Item *mount, const TokenRows *rows, Str *out)
{
    *out = json_get_str(rows->entry, "cubbyhole_id");
    if (out->len > 0)
        return OK;
    Item ns;
    Str salt;
    GUARD(item_in_namespace(mount, mount->namespace_id, &ns));
    GUARD(salt_of(&ns, &salt));
    GUARD(salted_sha1(mount->arena, salt, rows->text, out));
    return salted_sha1(mount->arena, json_get_str(mount->mount_entry, "uuid"), *out, out);
}

/* The texts of one namespace's tokens. */
typedef struct {
    Arena *arena;
    StrMap by_name;
    StrMap by_cubbyhole_id;
    StrList custom; /* those that have no cubbyhole id */
} TokenIndex;

static RESULT index_token(Item *item, void *context)
{
    TokenIndex *index = context;
    const Json *entry = NULL;
    if (failed(item_json(item, &entry)))
        return OK; /* it is reported as a token */
    Str *text = ARENA_NEW(index->arena, Str);
    ENSURE_ALLOCATED(text);
    *text = str_copy(index->arena, json_get_str(entry, "id"));
    Str name;
    GUARD(token_name_of(index->arena, item->ns, *text, &name));
    GUARD(strmap_put(index->arena, &index->by_name, name, text));
    const Str cubbyhole_id = json_get_str(entry, "cubbyhole_id");
    if (cubbyhole_id.len > 0)
        return strmap_put(index->arena, &index->by_cubbyhole_id, str_copy(index->arena, cubbyhole_id), text);
    strlist_add(index->arena, &index->custom, *text);
    return OK;
}

static RESULT load_index(const Item *ns, Arena *lasting, void **out)
{
    TokenIndex *index = *out = ARENA_NEW(lasting, TokenIndex);
    ENSURE_ALLOCATED(index);
    *index = (TokenIndex){.arena = lasting};
    GUARD(item_each_readable_row(ns, STR(TOKEN_ROWS), index_token, index));
    return arena_check(lasting);
}

static RESULT index_of(const Item *item, NamespaceId id, const TokenIndex **out)
{
    static const TokenIndex EMPTY;
    *out = &EMPTY;
    Item ns;
    GUARD(item_in_namespace(item, namespace_id_format(item->arena, id), &ns));
    return ns.scope != NULL ? item_memo(&ns, load_index, (void **)out) : OK;
}

static RESULT find_custom_by_cubbyhole(const Item *mount, const TokenIndex *index, Str folder, const Str **out)
{
    STRLIST_EACH (text, index->custom) {
        Str its_folder;
        GUARD(token_rows_cubbyhole(mount, &(TokenRows){.text = *text}, &its_folder));
        if (str_eq(its_folder, folder))
            *out = text;
    }
    return OK;
}

Result token_rows_by_cubbyhole(const Item *mount, Str folder, TokenRows *out)
{
    *out = (TokenRows){0};
    const Str *text = NULL;
    for (const Namespace *ns = mount->ns; ns != NULL && text == NULL; ns = ns->parent) {
        const TokenIndex *index = NULL;
        GUARD(index_of(mount, ns->id, &index));
        text = strmap_get(&index->by_cubbyhole_id, folder);
        if (text == NULL)
            GUARD(find_custom_by_cubbyhole(mount, index, folder, &text));
    }
    return text != NULL ? token_rows_read(mount, *text, out) : OK;
}

Result token_rows_by_name(const Item *item, NamespaceId ns, Str name, TokenRows *out)
{
    *out = (TokenRows){0};
    const TokenIndex *index = NULL;
    GUARD(index_of(item, ns, &index));
    const Str *text = strmap_get(&index->by_name, name);
    return text != NULL ? token_rows_read(item, *text, out) : OK;
}
