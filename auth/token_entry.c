#include "auth/token_entry.h"

#include "base/json/numbers.h"

/* Empty members are left out, which keeps batch tokens short. */

static void set_text(Json *document, const char *key, Str text)
{
    if (text.len > 0)
        json_set_str(document, key, text);
}

static void set_number(Json *document, const char *key, int64_t number)
{
    if (number != 0)
        json_set_int(document, key, number);
}

static void set_collection(Json *document, const char *key, const Json *value)
{
    if (json_count(value) > 0)
        json_set(document, key, value);
}

Json *token_encode(Arena *arena, const Token *token)
{
    Json *document = json_new_object(arena);
    if (token_has_parent(token)) {
        Json *parent = json_set_object(document, "parent");
        json_set_str(parent, "ns", namespace_id_format(arena, token->parent.ns));
        json_set_str(parent, "name", token->parent.name);
        json_set_int(parent, "issued", token->parent.issued);
    }
    set_text(document, "path", token->path);
    set_text(document, "role", token->role);
    set_text(document, "display_name", token->display_name);
    set_collection(document, "policies", json_new_strings(arena, token->policies));
    /* Empty metadata reads back as it was given, but for a batch token's, which reads as null. */
    if (token->metadata != NULL && (json_count(token->metadata) > 0 || token->type != TOKEN_TYPE_BATCH))
        json_set(document, "metadata", token->metadata);
    set_collection(document, "internal", token->internal);
    set_text(document, "entity_id", token->entity_id);
    set_collection(document, "bound_cidrs", json_new_strings(arena, token->bound_cidrs));
    set_text(document, "mount", token->mount_accessor);
    set_number(document, "area", (int64_t)token->mount_area);
    set_number(document, "issued", token->issued);
    set_number(document, "expires", token->expires);
    set_number(document, "renewed", token->renewed);
    if (token->renewable)
        json_set_bool(document, "renewable", true);
    set_number(document, "creation_ttl", token->creation_ttl);
    set_number(document, "ttl", token->ttl);
    set_number(document, "max_ttl", token->max_ttl);
    set_number(document, "explicit_max_ttl", token->explicit_max_ttl);
    set_number(document, "period", token->period);
    set_number(document, "uses_left", token->uses_left);
    set_text(document, "accessor", token->accessor);
    set_text(document, "lease_id", token->lease_id);
    set_text(document, "envelope_key", token->envelope_key);
    return document;
}

Result token_decode(Arena *arena, const Json *document, Token **out)
{
    Token *token = ARENA_NEW(arena, Token);
    ENSURE_ALLOCATED(token);
    const Json *parent = json_get(document, "parent");
    *token = (Token){
        .parent = {.name = json_get_str(parent, "name"), .issued = json_get_time(parent, "issued")},
        .path = json_get_str(document, "path"),
        .role = json_get_str(document, "role"),
        .display_name = json_get_str(document, "display_name"),
        .policies = json_get_strings(arena, document, "policies"),
        .metadata = json_get(document, "metadata"),
        .internal = json_get(document, "internal"),
        .entity_id = json_get_str(document, "entity_id"),
        .bound_cidrs = json_get_strings(arena, document, "bound_cidrs"),
        .mount_accessor = json_get_str(document, "mount"),
        .mount_area = (AreaId)json_get_int(document, "area"),
        .issued = json_get_time(document, "issued"),
        .expires = json_get_time(document, "expires"),
        .renewed = json_get_time(document, "renewed"),
        .renewable = json_get_bool(document, "renewable"),
        .creation_ttl = json_get_time(document, "creation_ttl"),
        .ttl = json_get_int(document, "ttl"),
        .max_ttl = json_get_int(document, "max_ttl"),
        .explicit_max_ttl = json_get_int(document, "explicit_max_ttl"),
        .period = json_get_int(document, "period"),
        .uses_left = json_get_int(document, "uses_left"),
        .accessor = json_get_str(document, "accessor"),
        .lease_id = json_get_str(document, "lease_id"),
        .envelope_key = json_get_str(document, "envelope_key"),
    };
    ENSURE(token->uses_left >= 0 &&
               (parent == NULL || namespace_id_parse(json_get_str(parent, "ns"), &token->parent.ns)),
           ERR_INTERNAL, "a token's record is malformed");
    *out = token;
    /* A list cut short could have lost a restriction. */
    return arena_check(arena);
}
