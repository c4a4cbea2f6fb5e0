/* OpenBao's check_valid_email: whether the text is one mailbox of RFC 5322, with or without a name, in UTF-8. */
#include <arpa/inet.h>
#include <ctype.h>

#include "base/reader.h"
#include "policy/cel/eval/functions.h"

static void skip_spaces(Str *rest)
{
    while (read_if(rest, ' ') || read_if(rest, '\t')) {
    }
}

/* Letters, digits, dots and the punctuation that means nothing in an address. */
static Str take_atoms(Str *rest)
{
    size_t end = 0;
    while (end < rest->len && !iscntrl((unsigned char)rest->ptr[end]) &&
           !str_has_byte(STR(" ()<>[]:;@\\,\""), rest->ptr[end]))
        end++;
    const Str atoms = str_slice(*rest, 0, end);
    *rest = str_from(*rest, end);
    return atoms;
}

static bool take_dotted_atoms(Str *rest)
{
    const Str atoms = take_atoms(rest);
    return atoms.len > 0 && str_trim_byte(atoms, '.').len == atoms.len && str_find(atoms, STR("..")) == STR_NOT_FOUND;
}

/* What follows an opening quote or parenthesis, up to its match. Parentheses nest. */
static bool take_enclosed(Str *rest, char closer)
{
    size_t depth = 1;
    while (depth > 0 && rest->len > 0 && (rest->ptr[0] == '\t' || !iscntrl((unsigned char)rest->ptr[0]))) {
        if (read_if(rest, closer))
            depth--;
        else if (closer == ')' && read_if(rest, '('))
            depth++;
        else
            *rest = str_from(*rest, rest->ptr[0] == '\\' ? 2 : 1);
    }
    return depth == 0;
}

static bool take_domain(Arena *arena, Str *rest)
{
    if (!read_if(rest, '['))
        return take_dotted_atoms(rest);
    Str literal;
    struct in6_addr address;
    if (!str_cut(*rest, ']', &literal, rest) || str_has_byte(literal, '\0'))
        return false;
    const Str version_6 = str_without_prefix(literal, STR("IPv6:"));
    return inet_pton(version_6.len < literal.len ? AF_INET6 : AF_INET, str_copy(arena, version_6).ptr, &address) == 1;
}

static bool take_address(Arena *arena, Str *rest)
{
    skip_spaces(rest);
    const bool has_user =
        read_if(rest, '"') ? !read_if(rest, '"') && take_enclosed(rest, '"') : take_dotted_atoms(rest);
    if (!has_user || !read_if(rest, '@'))
        return false;
    skip_spaces(rest);
    return take_domain(arena, rest);
}

/* Only spaces and comments are left. */
static bool is_at_end(Str rest)
{
    for (skip_spaces(&rest); read_if(&rest, '('); skip_spaces(&rest)) {
        if (!take_enclosed(&rest, ')'))
            return false;
    }
    return rest.len == 0;
}

static bool is_named_address(Arena *arena, Str rest)
{
    for (skip_spaces(&rest); !read_if(&rest, '<'); skip_spaces(&rest)) {
        if (read_if(&rest, '"') ? !take_enclosed(&rest, '"') : take_atoms(&rest).len == 0)
            return false;
    }
    return take_address(arena, &rest) && read_if(&rest, '>') && is_at_end(rest);
}

static CelValue check_valid_email(const Call *call)
{
    Str rest = call->args[0].text;
    if (!cel_spend(call->run, rest.len))
        return CEL_STOPPED;
    if (take_address(call->run->arena, &rest))
        return cel_bool(is_at_end(rest));
    return cel_bool(is_named_address(call->run->arena, call->args[0].text));
}

const Overload CEL_EMAIL_FUNCTIONS[] = {
    {"check_valid_email", EITHER, {T_STRING}, T_BOOL, check_valid_email},
    {0},
};
