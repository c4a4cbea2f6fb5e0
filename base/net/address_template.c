#include "base/net/address_template.h"

#include "base/net/cidr.h"
#include "base/net/interfaces.h"
#include "base/template/template.h"

typedef const Json *const *Arguments;

static RESULT check_addresses(const Json *value)
{
    ENSURE(json_kind(value) == JSON_ARRAY, ERR_INVALID, "the last argument must be a list of addresses");
    return OK;
}

static RESULT read_attribute(Arena *arena, const Json *address, Str name, Str *out)
{
    name = str_lower(arena, name);
    ENSURE(str_is(name, "address") || str_is(name, "name"), ERR_INVALID, "the attribute \"%.*s\" is not supported",
           STR_ARG(name));
    *out = json_as_str(json_get_key(address, name));
    return OK;
}

/* The attribute of the first `most` addresses. */
static RESULT join(Arena *arena, const Json *addresses, Str attribute, Str separator, size_t most, const Json **out)
{
    GUARD(check_addresses(addresses));
    StrList values = {0};
    for (size_t i = 0; i < json_count(addresses) && i < most; i++) {
        Str value;
        GUARD(read_attribute(arena, json_at(addresses, i), attribute, &value));
        strlist_add(arena, &values, value);
    }
    *out = json_new_str(arena, strlist_join(arena, values, separator));
    return OK;
}

static RESULT first_address(Arena *arena, const Json *addresses, const Json **out)
{
    return join(arena, addresses, STR("address"), STR(" "), 1, out);
}

static RESULT every_address(Arena *arena, const Json *addresses, const Json **out)
{
    return join(arena, addresses, STR("address"), STR(" "), SIZE_MAX, out);
}

static const Json *slice(Arena *arena, const Json *addresses, size_t from, size_t to)
{
    Json *part = json_new_array(arena);
    for (size_t i = from; i < to && i < json_count(addresses); i++)
        json_push(part, json_at(addresses, i));
    return part;
}

/* Functions of a list of addresses */

static RESULT filter(Arena *arena, Arguments arguments, bool keeps_matches, const Json **out)
{
    ENSURE(json_kind(arguments[1]) == JSON_STRING, ERR_INVALID, "what to look for must be in quotes");
    GUARD(check_addresses(arguments[2]));
    return interfaces_filter(arena, arguments[2], json_as_str(arguments[0]), arguments[1]->text, keeps_matches, out);
}

static RESULT call_include(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return filter(arena, arguments, true, out);
}

static RESULT call_exclude(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return filter(arena, arguments, false, out);
}

static RESULT call_sort(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    GUARD(check_addresses(arguments[1]));
    return interfaces_sort(arena, arguments[1], json_as_str(arguments[0]), out);
}

static RESULT call_limit(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    int64_t most = 0;
    ENSURE(json_to_int(arguments[0], &most) && most >= 0, ERR_INVALID, "the limit must be a whole number, 0 or more");
    *out = slice(arena, arguments[1], 0, (size_t)most);
    return check_addresses(arguments[1]);
}

/* A negative offset counts from the end. */
static RESULT call_offset(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    GUARD(check_addresses(arguments[1]));
    const int64_t length = (int64_t)json_count(arguments[1]);
    int64_t offset = 0;
    ENSURE(json_to_int(arguments[0], &offset) && offset >= -length && offset <= length, ERR_INVALID,
           "the offset must be a whole number within the %lld addresses", (long long)length);
    *out = slice(arena, arguments[1], (size_t)(offset < 0 ? length + offset : offset), SIZE_MAX);
    return OK;
}

/* Drops only the repeats that follow each other. */
static RESULT call_unique(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    GUARD(check_addresses(arguments[1]));
    Json *kept = json_new_array(arena);
    Str previous = STR_EMPTY;
    JSON_EACH_ITEM (address, arguments[1]) {
        Str value;
        GUARD(read_attribute(arena, address, json_as_str(arguments[0]), &value));
        if (!str_eq(value, previous))
            json_push(kept, address);
        previous = value;
    }
    *out = kept;
    return OK;
}

static RESULT call_attr(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    /* `index` gives one address, and no list. */
    Json *alone = json_new_array(arena);
    json_push(alone, arguments[1]);
    const Json *addresses = json_kind(arguments[1]) == JSON_OBJECT ? alone : arguments[1];
    return join(arena, addresses, json_as_str(arguments[0]), STR_EMPTY, 1, out);
}

static RESULT call_join(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return join(arena, arguments[2], json_as_str(arguments[0]), json_as_str(arguments[1]), SIZE_MAX, out);
}

/* Functions whose last argument is the template's data: every address */

static RESULT get_all_interfaces(UNUSED Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    *out = arguments[0];
    return OK;
}

static RESULT get_default_interfaces(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    Json *kept = json_new_array(arena);
    JSON_EACH_ITEM (address, arguments[0])
        if (json_get_bool(address, "default"))
            json_push(kept, address);
    ENSURE(json_count(kept) > 0, ERR_INVALID, "no interface has a default route");
    *out = kept;
    return OK;
}

/* The addresses that can be reached from elsewhere, the best first. */
static RESULT reachable(Arena *arena, const Json *all, bool are_private, const Json **out)
{
    GUARD(interfaces_filter(arena, all, STR("flags"), STR("forwardable"), true, out));
    GUARD(interfaces_filter(arena, *out, STR("flags"), STR("up"), true, out));
    GUARD(interfaces_sort(arena, *out, STR("default,type,size"), out));
    return interfaces_filter(arena, *out, STR("rfc"), STR("6890"), are_private, out);
}

static RESULT get_private_interfaces(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return reachable(arena, arguments[0], true, out);
}

static RESULT get_public_interfaces(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return reachable(arena, arguments[0], false, out);
}

static RESULT get_private_ip(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    GUARD(reachable(arena, arguments[0], true, out));
    return first_address(arena, *out, out);
}

static RESULT get_public_ip(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    GUARD(reachable(arena, arguments[0], false, out));
    return first_address(arena, *out, out);
}

/* The plural forms also count interfaces that are down, and give the default route no preference. */
static RESULT every_ip(Arena *arena, const Json *all, bool are_private, const Json **out)
{
    GUARD(interfaces_sort(arena, all, STR("type,size"), out));
    GUARD(interfaces_filter(arena, *out, STR("rfc"), STR("6890"), are_private, out));
    GUARD(interfaces_filter(arena, *out, STR("flags"), STR("forwardable"), true, out));
    return every_address(arena, *out, out);
}

static RESULT get_private_ips(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return every_ip(arena, arguments[0], true, out);
}

static RESULT get_public_ips(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    return every_ip(arena, arguments[0], false, out);
}

static RESULT of_interface(Arena *arena, Arguments arguments, const Json **out)
{
    ENSURE(json_kind(arguments[0]) == JSON_STRING, ERR_INVALID, "the interface's name must be in quotes");
    GUARD(interfaces_filter(arena, arguments[1], STR("name"), arguments[0]->text, true, out));
    return interfaces_sort(arena, *out, STR("type,size"), out);
}

static RESULT get_interface_ip(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    GUARD(of_interface(arena, arguments, out));
    GUARD(interfaces_filter(arena, *out, STR("flags"), STR("forwardable"), true, out));
    return first_address(arena, *out, out);
}

static RESULT get_interface_ips(Arena *arena, Arguments arguments, UNUSED size_t count, const Json **out)
{
    GUARD(of_interface(arena, arguments, out));
    return every_address(arena, *out, out);
}

static const TemplateFunction FUNCTIONS[] = {
    {"GetAllInterfaces", 0, 0, get_all_interfaces, .takes_data = true},
    {"GetDefaultInterfaces", 0, 0, get_default_interfaces, .takes_data = true},
    {"GetPrivateInterfaces", 0, 0, get_private_interfaces, .takes_data = true},
    {"GetPublicInterfaces", 0, 0, get_public_interfaces, .takes_data = true},
    {"GetPrivateIP", 0, 0, get_private_ip, .takes_data = true},
    {"GetPublicIP", 0, 0, get_public_ip, .takes_data = true},
    {"GetPrivateIPs", 0, 0, get_private_ips, .takes_data = true},
    {"GetPublicIPs", 0, 0, get_public_ips, .takes_data = true},
    {"GetInterfaceIP", 1, 1, get_interface_ip, .takes_data = true},
    {"GetInterfaceIPs", 1, 1, get_interface_ips, .takes_data = true},
    {"include", 3, 3, call_include},
    {"exclude", 3, 3, call_exclude},
    {"sort", 2, 2, call_sort},
    {"limit", 2, 2, call_limit},
    {"offset", 2, 2, call_offset},
    {"unique", 2, 2, call_unique},
    {"attr", 2, 2, call_attr},
    {"join", 3, 3, call_join},
    {0},
};

Result address_resolve_among(Arena *arena, Str text, const Json *interfaces, Str *out)
{
    const Template *template = NULL;
    Str filled;
    GUARD(error_context(template_parse_with(arena, text, FUNCTIONS, &template), "cannot read the address template"));
    GUARD(error_context(template_fill(arena, template, interfaces, &filled), "cannot resolve the address template"));
    filled = str_trim(filled);
    ENSURE(!str_has_byte(filled, ' '), ERR_INVALID, "multiple addresses found (\"%.*s\"), please configure one",
           STR_ARG(filled));
    *out = str_copy(arena, filled);
    return arena_check(arena);
}

Result address_resolve(Arena *arena, Str text, Str *out)
{
    *out = text;
    if (str_find(text, STR("{{")) == STR_NOT_FOUND)
        return OK;
    const Json *interfaces = NULL;
    GUARD(interfaces_list(arena, &interfaces));
    return address_resolve_among(arena, text, interfaces, out);
}

Result address_resolve_advertised(Arena *arena, Str name, Str text, StrList *warnings, Str *out)
{
    Str url;
    GUARD(error_context(address_resolve(arena, text, &url), "%.*s", STR_ARG(name)));
    *out = url;
    if (str_eq(url, text))
        return OK;
    const size_t scheme = str_find(url, STR("://"));
    const size_t start = scheme != STR_NOT_FOUND ? scheme + 3 : 0;
    Str host = str_from(url, start);
    host = str_slice(host, 0, str_find_byte(host, '/'));
    if (str_find(text, STR("}}:")) != STR_NOT_FOUND || str_find(text, STR("}}]:")) != STR_NOT_FOUND)
        host = str_slice(host, 0, str_find_last_byte(host, ':'));

    Cidr parsed;
    if (host.len == 0 || str_is(host, "[]"))
        strlist_add(arena, warnings, str_format(arena, "%.*s: the template finds no address", STR_ARG(name)));
    else if (str_has_byte(host, ':') && cidr_parse(host, &parsed))
        *out = str_format(arena, "%.*s[%.*s]%s", (int)start, url.ptr, STR_ARG(host), url.ptr + start + host.len);
    return arena_check(arena);
}
