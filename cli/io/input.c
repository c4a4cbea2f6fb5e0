#include "cli/io/input.h"

#include <unistd.h>

#include "base/os/file.h"
#include "cli/core/safe_print.h"
#include "cli/io/prompt.h"

/* As large as a request may be by default. */
#define MAX_INPUT ((size_t)32 << 20)

static bool is_reference(Str word)
{
    return str_is(word, "-") || str_starts(word, STR("@"));
}

/* Here and below, a source is a file's name or `-`. */
static Str source_of(Str reference)
{
    return str_without_prefix(reference, STR("@"));
}

static Str describe(Str source)
{
    return str_is(source, "-") ? STR("standard input") : source;
}

static RESULT read_source(Invocation *invocation, Str source, Str *out)
{
    if (!str_is(source, "-"))
        return file_read(invocation->arena, source, MAX_INPUT, out);
    ENSURE(!invocation->has_read_input, ERR_INVALID, "only one argument can read standard input");
    invocation->has_read_input = true;
    return file_read_descriptor(invocation->arena, STDIN_FILENO, "standard input", MAX_INPUT, out);
}

Result input_text(Invocation *invocation, Str name, Str *out)
{
    Str bytes;
    GUARD(read_source(invocation, name, &bytes));
    GUARD(file_decode_text(invocation->arena, describe(name), bytes, out));
    ENSURE(str_is_utf8(*out), ERR_INVALID, "%.*s is not valid UTF-8: save it in that encoding",
           STR_ARG(describe(name)));
    return OK;
}

bool input_can_ask(const Invocation *invocation)
{
    return isatty(STDIN_FILENO) == 1 && !flags_is_on(invocation->flags, "non-interactive");
}

Result input_secret(Invocation *invocation, const char *label, Str given, Str *out)
{
    *out = given;
    if (given.len == 0 || (str_is(given, "-") && input_can_ask(invocation))) {
        ENSURE(input_can_ask(invocation), ERR_INVALID,
               "%s: there is no terminal to ask on. Give - in its place to read it from standard input, or @file",
               label);
        GUARD(prompt_hidden(invocation->arena, label, out));
    } else if (is_reference(given)) {
        GUARD(input_text(invocation, source_of(given), out));
    }
    *out = str_trim(*out);
    return OK;
}

Result input_share(Invocation *invocation, size_t index, Json **body)
{
    *body = flags_to_json(invocation->arena, invocation->flags);
    if (flags_is_on(invocation->flags, "reset"))
        return OK;
    Str share;
    GUARD(input_secret(invocation, "Unseal Key", invocation_argument(invocation, index), &share));
    ENSURE(share.len > 0, ERR_INVALID, "the share is empty");
    json_set_str(*body, "key", share);
    return OK;
}

/*
 * As in `bao`, only the first JSON value counts, because scripts pipe in a stray end of a here-document. Null is
 * accepted, because Go writes an empty object so. The warning does not quote the rest, which may be a secret.
 */
static RESULT add_object(Invocation *invocation, Str source, Json *data)
{
    Str text;
    Str rest;
    const Json *object = NULL;
    GUARD(input_text(invocation, source, &text));
    GUARD(error_context(json_parse_first(invocation->arena, text, &object, &rest), "%.*s", STR_ARG(describe(source))));
    ENSURE(json_kind(object) == JSON_OBJECT || json_kind(object) == JSON_NULL, ERR_INVALID,
           "%.*s must hold a JSON object", STR_ARG(describe(source)));
    if (rest.len > 0)
        print_err("Warning: %.*s goes on after its JSON object. The last %zu bytes are ignored.\n",
                  STR_ARG(describe(source)), rest.len);
    JSON_EACH_MEMBER (member, object)
        json_append(data, member->key, member->value);
    return json_drop_repeated_keys(data);
}

static void add_value(Arena *arena, Json *data, Str key, const Json *value)
{
    const Json *earlier = json_get_key(data, key);
    if (earlier == NULL) {
        json_append(data, key, value);
        return;
    }
    Json *list = json_new_array(arena);
    if (json_kind(earlier) != JSON_ARRAY)
        json_push(list, earlier);
    JSON_EACH_ITEM (item, earlier)
        json_push(list, item);
    json_push(list, value);
    json_set_key(data, key, list);
}

static RESULT read_value(Invocation *invocation, Str key, Str given, bool is_credential, Str *out)
{
    *out = str_starts(given, STR("\\@")) ? str_from(given, 1) : given;
    if (is_reference(given))
        GUARD(is_credential ? input_secret(invocation, str_copy(invocation->arena, key).ptr, given, out)
                            : read_source(invocation, source_of(given), out));
    /* JSON cannot carry other bytes, and to replace them would store another secret than was given. */
    ENSURE(str_is_utf8(*out), ERR_INVALID,
           "the value is not UTF-8. Convert text in UTF-16 or a code page, and encode binary data with base64");
    return OK;
}

/* No message quotes the argument, which may be a secret that lacks its key. */
static RESULT add_argument(Invocation *invocation, size_t index, bool is_credential, Json *data)
{
    const Str word = invocation_argument(invocation, index);
    Str key;
    Str value;
    const bool is_pair = str_cut(word, '=', &key, &value);
    if (is_reference(word) && !is_pair)
        return add_object(invocation, source_of(word), data);
    ENSURE(!str_starts(key, STR("-")) || invocation->flags->has_separator, ERR_INVALID,
           "argument %zu is no option of this command. A key that starts with - must follow --", index + 1);
    ENSURE(is_pair && str_is_utf8(key), ERR_INVALID, "argument %zu must be key=value, @file or -", index + 1);
    GUARD(error_context(read_value(invocation, key, value, is_credential, &value), "%.*s", STR_ARG(key)));
    add_value(invocation->arena, data, key, json_new_str(invocation->arena, value));
    return OK;
}

static RESULT read_arguments(Invocation *invocation, size_t first, bool is_credential, Json **out)
{
    *out = json_new_object(invocation->arena);
    ENSURE_ALLOCATED(*out);
    for (size_t i = first; i < invocation->arguments.count; i++) {
        if (invocation_argument(invocation, i).len > 0)
            GUARD(add_argument(invocation, i, is_credential, *out));
    }
    return arena_check(invocation->arena);
}

Result input_data(Invocation *invocation, size_t first, Json **out)
{
    return read_arguments(invocation, first, false, out);
}

Result input_credentials(Invocation *invocation, Json **out)
{
    return read_arguments(invocation, 0, true, out);
}
