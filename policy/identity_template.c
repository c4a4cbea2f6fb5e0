#include "policy/identity_template.h"

#include "base/reader.h"

#define OPEN STR("{{")
#define CLOSE STR("}}")
/* Far more than the path of a request can have. */
#define MAX_FILLED_PATH ((size_t)1 << 20)

/* Takes literal text and the placeholder after it off `rest`. False if there is no whole placeholder left. */
static bool next_placeholder(Str *rest, Str *literal, Str *placeholder)
{
    const size_t open = str_find(*rest, OPEN);
    if (open == STR_NOT_FOUND)
        return false;
    const Str inside = str_from(*rest, open + OPEN.len);
    const size_t close = str_find(inside, CLOSE);
    if (close == STR_NOT_FOUND)
        return false;
    *literal = str_slice(*rest, 0, open);
    *placeholder = str_trim(str_slice(inside, 0, close));
    *rest = str_from(inside, close + CLOSE.len);
    return true;
}

static bool has_braces(Str text)
{
    return str_find(text, OPEN) != STR_NOT_FOUND || str_find(text, CLOSE) != STR_NOT_FOUND;
}

RESULT template_check(Str path, bool *out)
{
    Str literal;
    Str placeholder;
    bool balanced = true;
    *out = false;
    while (next_placeholder(&path, &literal, &placeholder)) {
        balanced = balanced && !has_braces(literal) && !has_braces(placeholder);
        *out = true;
    }
    ENSURE(balanced && !has_braces(path), ERR_INVALID,
           "failed to validate policy templating: unbalanced templating characters");
    return OK;
}

static bool member_value(const Json *object, Str key, Str *out)
{
    const Json *value = json_get_key(object, key);
    *out = json_as_str(value);
    return json_kind(value) == JSON_STRING;
}

/* The properties that entities, aliases and groups all have. */
static bool property_value(Str property, Str id, Str name, const Json *metadata, Str *out)
{
    if (read_prefix(&property, STR("metadata.")))
        return member_value(metadata, property, out);
    *out = str_is(property, "id") ? id : str_is(property, "name") ? name : STR_EMPTY;
    return out->len > 0;
}

static bool alias_value(const Identity *identity, Str selector, Str *out)
{
    Str accessor;
    Str property;
    str_cut(selector, '.', &accessor, &property);
    for (size_t i = 0; i < identity->alias_count; i++) {
        const IdentityAlias *alias = &identity->aliases[i];
        if (!str_eq(alias->mount_accessor, accessor))
            continue;
        if (read_prefix(&property, STR("custom_metadata.")))
            return member_value(alias->custom_metadata, property, out);
        return property_value(property, alias->id, alias->name, alias->metadata, out);
    }
    return false;
}

static bool group_value(const Identity *identity, bool by_id, Str selector, Str *out)
{
    for (size_t i = 0; i < identity->group_count; i++) {
        const IdentityGroup *group = &identity->groups[i];
        Str property = selector;
        /* A name ends at the first dot, but outside the root namespace an id holds one. */
        if ((by_id || !str_has_byte(group->name, '.')) && read_prefix(&property, by_id ? group->id : group->name) &&
            read_prefix(&property, STR(".")))
            return property_value(property, group->id, group->name, group->metadata, out);
    }
    return false;
}

static bool placeholder_value(const Identity *identity, Str name, Str *out)
{
    if (read_prefix(&name, STR("identity.entity.aliases.")))
        return alias_value(identity, name, out);
    if (read_prefix(&name, STR("identity.entity.")))
        return property_value(name, identity->entity_id, identity->entity_name, identity->metadata, out);
    if (read_prefix(&name, STR("identity.groups.ids.")))
        return group_value(identity, true, name, out);
    return read_prefix(&name, STR("identity.groups.names.")) && group_value(identity, false, name, out);
}

RESULT template_fill_path(Arena *arena, Str path, const Identity *identity, TemplateAllowance allowance, Str *out,
                          bool *found)
{
    Buf filled = buf_new(arena);
    Str literal;
    Str placeholder;
    Str value;
    *found = false;
    while (next_placeholder(&path, &literal, &placeholder)) {
        if (!placeholder_value(identity, placeholder, &value))
            return OK;
        ENSURE(allowance.slashes || !str_has_byte(value, '/'), ERR_DENIED, "an identity template's value has a slash");
        ENSURE(allowance.wildcards || !(str_has_byte(value, '*') || str_has_byte(value, '+')), ERR_DENIED,
               "an identity template's value has a wildcard");
        ENSURE(filled.len + value.len <= MAX_FILLED_PATH, ERR_DENIED, "an identity template makes too long a path");
        buf_add(&filled, literal);
        buf_add(&filled, value);
    }
    buf_add(&filled, path);
    *out = buf_str(&filled);
    *found = true;
    return arena_check(arena);
}

static Str with_placeholders_as(Arena *arena, Str path, char mark)
{
    Buf marked = buf_new(arena);
    Str literal;
    Str placeholder;
    while (next_placeholder(&path, &literal, &placeholder)) {
        buf_add(&marked, literal);
        buf_add_byte(&marked, mark);
    }
    buf_add(&marked, path);
    return buf_str(&marked);
}

Pattern template_widen(Arena *arena, Str path, TemplateAllowance allowance)
{
    Buf wide = buf_new(arena);
    Str rest = with_placeholders_as(arena, path, '\0');
    for (bool has_more = true; has_more;) {
        Str segment;
        has_more = str_cut(rest, '/', &segment, &rest);
        const bool varies = str_has_byte(segment, '\0');
        if (varies && (allowance.slashes || allowance.wildcards || (!has_more && str_has_byte(segment, '*')))) {
            buf_add_byte(&wide, '*');
            break;
        }
        buf_add(&wide, varies ? STR("+") : segment);
        buf_add(&wide, has_more ? STR("/") : STR_EMPTY);
    }
    Pattern pattern;
    return failed(pattern_parse(buf_str(&wide), &pattern)) ? (Pattern){.is_glob = true} : pattern;
}

bool template_may_match(Arena *arena, Str path, TemplateAllowance allowance, Str target)
{
    /* The widened pattern checks the segments, and a glob the text around the placeholders. */
    Rule wide = {.pattern = template_widen(arena, path, allowance), .expires_at = NEVER};
    const Str text = with_placeholders_as(arena, path, '*');
    Buf glob = buf_new(arena);
    for (size_t i = 0; i < text.len; i++)
        buf_add(&glob, text.ptr[i] == '+' ? STR("*") : str_slice(text, i, i + 1));
    return path_matcher_match(path_matcher_of(&wide, 1), target, 0).count > 0 && str_glob(buf_str(&glob), target);
}
