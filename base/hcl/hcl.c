/* The grammar of HCL and of JSON. */
#include "base/hcl/hcl.h"

#include "base/hcl/scan.h"

#define BYTE_ORDER_MARK STR("\xef\xbb\xbf")

typedef struct {
    HclScanner scanner;
    HclToken token; /* the next one to be used */
    size_t value_count;
    /* The children of the arrays and objects that are still open. Each is copied out at its final size. */
    HclValue *pending;
    size_t pending_count;
    size_t pending_capacity;
} Parser;

static RESULT parse_value(Parser *parser, unsigned depth, HclValue *out);

static RESULT next_token(Parser *parser)
{
    return hcl_scan(&parser->scanner, &parser->token);
}

static bool at_symbol(const Parser *parser, char symbol)
{
    return parser->token.kind == HCL_TOKEN_SYMBOL && parser->token.text.ptr[0] == symbol;
}

static bool at_key(const Parser *parser)
{
    return parser->token.kind == HCL_TOKEN_STRING || (parser->token.kind == HCL_TOKEN_WORD && !parser->scanner.is_json);
}

static RESULT check_depth(const Parser *parser, unsigned depth)
{
    ENSURE(depth <= HCL_MAX_DEPTH, ERR_INVALID, "line %u: nested more than %d deep", parser->token.line, HCL_MAX_DEPTH);
    return OK;
}

static RESULT add_pending(Parser *parser, HclValue value)
{
    ENSURE(++parser->value_count <= HCL_MAX_VALUES, ERR_INVALID, "line %u: more than %d values", value.line,
           HCL_MAX_VALUES);
    HclValue *pending = arena_grow(parser->scanner.arena, parser->pending, parser->pending_count,
                                   &parser->pending_capacity, sizeof(HclValue));
    ENSURE_ALLOCATED(pending);
    parser->pending = pending;
    pending[parser->pending_count++] = value;
    return OK;
}

/* Makes what has been pending since `first` the children of `parent`. */
static RESULT adopt_pending(Parser *parser, size_t first, HclValue *parent)
{
    parent->count = parser->pending_count - first;
    if (parent->count == 0)
        return OK;
    HclValue *children = ARENA_ARRAY(parser->scanner.arena, HclValue, parent->count);
    ENSURE_ALLOCATED(children);
    memcpy(children, parser->pending + first, parent->count * sizeof(HclValue));
    parent->children = children;
    parser->pending_count = first;
    return OK;
}

/* `key = value`, `key: value` or `key label... { ... }`, which becomes pending. */
static RESULT parse_member(Parser *parser, unsigned depth, bool is_label)
{
    GUARD(check_depth(parser, depth));
    HclValue member = {.kind = JSON_OBJECT,
                       .line = parser->token.line,
                       .is_label = is_label,
                       .key = parser->token.text,
                       .text = STR_EMPTY};
    GUARD(next_token(parser));

    if (parser->scanner.is_json) {
        HCL_ENSURE(at_symbol(parser, ':'), member.line, "expected ':' after the key");
        GUARD(next_token(parser));
    } else if (at_key(parser)) {
        const size_t first = parser->pending_count;
        GUARD(parse_member(parser, depth + 1, true));
        GUARD(adopt_pending(parser, first, &member));
        return add_pending(parser, member);
    } else if (!at_symbol(parser, '{')) {
        HCL_ENSURE(!is_label, member.line, "expected '{' after a block's labels, or '=' after the key before");
        HCL_ENSURE(at_symbol(parser, '='), member.line, "expected '=' or '{' after the key");
        GUARD(next_token(parser));
    }
    GUARD(parse_value(parser, depth, &member));
    return add_pending(parser, member);
}

/* Stops before a closing brace, or at the end. */
static RESULT parse_members(Parser *parser, unsigned depth, HclValue *out)
{
    const size_t first = parser->pending_count;
    while (parser->token.kind != HCL_TOKEN_END && !at_symbol(parser, '}')) {
        HCL_ENSURE(depth > 1 || parser->scanner.is_json || !at_symbol(parser, '{'), parser->token.line,
                   "expected a key; if this is JSON, not even a comment may come before it");
        HCL_ENSURE(at_key(parser), parser->token.line,
                   parser->scanner.is_json ? "expected a key in double quotes" : "expected a key");
        GUARD(parse_member(parser, depth, false));
        if (at_symbol(parser, ','))
            GUARD(next_token(parser));
        else if (parser->scanner.is_json && parser->token.kind != HCL_TOKEN_END)
            HCL_ENSURE(at_symbol(parser, '}'), parser->token.line, "expected ',' or '}' after the value before");
    }
    return adopt_pending(parser, first, out);
}

static RESULT parse_object(Parser *parser, unsigned depth, HclValue *out)
{
    const unsigned opened = parser->token.line;
    out->kind = JSON_OBJECT;
    GUARD(next_token(parser));
    GUARD(parse_members(parser, depth + 1, out));
    HCL_ENSURE(at_symbol(parser, '}'), opened, "this '{' is never closed");
    return OK;
}

static RESULT parse_array(Parser *parser, unsigned depth, HclValue *out)
{
    const unsigned opened = parser->token.line;
    const size_t first = parser->pending_count;
    out->kind = JSON_ARRAY;
    GUARD(check_depth(parser, depth + 1));
    GUARD(next_token(parser));
    for (bool needs_comma = false; !at_symbol(parser, ']');) {
        HCL_ENSURE(parser->token.kind != HCL_TOKEN_END, opened, "this '[' is never closed");
        if (at_symbol(parser, ',')) {
            GUARD(next_token(parser));
            needs_comma = false;
            continue;
        }
        HCL_ENSURE(!needs_comma, parser->token.line, "expected ',' or ']' after the item before");
        HclValue item = {.line = parser->token.line, .key = STR_EMPTY, .text = STR_EMPTY};
        GUARD(parse_value(parser, depth + 1, &item));
        GUARD(add_pending(parser, item));
        needs_comma = true;
    }
    return adopt_pending(parser, first, out);
}

static RESULT parse_scalar(const Parser *parser, HclValue *out)
{
    const HclToken token = parser->token;
    HCL_ENSURE(token.kind != HCL_TOKEN_END && token.kind != HCL_TOKEN_SYMBOL, token.line, "expected a value");
    if (token.kind != HCL_TOKEN_WORD) {
        out->kind = token.kind == HCL_TOKEN_NUMBER ? JSON_NUMBER : JSON_STRING;
        out->text = token.text;
    } else if (parser->scanner.is_json && str_is(token.text, "null")) {
        out->kind = JSON_NULL;
    } else {
        HCL_ENSURE(str_is(token.text, "true") || str_is(token.text, "false"), token.line,
                   "expected a value; a string needs double quotes");
        out->kind = JSON_BOOL;
        out->text = token.text;
    }
    out->written = out->kind == JSON_NUMBER ? token.written : out->text;
    return OK;
}

static RESULT parse_value(Parser *parser, unsigned depth, HclValue *out)
{
    if (at_symbol(parser, '{'))
        GUARD(parse_object(parser, depth, out));
    else if (at_symbol(parser, '['))
        GUARD(parse_array(parser, depth, out));
    else
        GUARD(parse_scalar(parser, out));
    return next_token(parser);
}

bool hcl_is_json(Str text)
{
    return str_starts(str_trim(str_without_prefix(text, BYTE_ORDER_MARK)), STR("{"));
}

RESULT hcl_parse(Arena *arena, Str text, const HclValue **out)
{
    Parser parser = {.scanner = {arena, str_without_prefix(text, BYTE_ORDER_MARK), 1, hcl_is_json(text)}};
    const size_t nul = str_find_byte(parser.scanner.rest, '\0');
    if (nul != STR_NOT_FOUND) {
        hcl_advance(&parser.scanner, nul);
        return HCL_FAIL(parser.scanner.line, "a NUL byte; if the text is UTF-16, save it as UTF-8");
    }

    HclValue *root = ARENA_NEW(arena, HclValue);
    ENSURE_ALLOCATED(root);
    *root = (HclValue){.kind = JSON_OBJECT, .line = 1, .key = STR_EMPTY, .text = STR_EMPTY};
    GUARD(next_token(&parser));
    GUARD(parser.scanner.is_json ? parse_value(&parser, 0, root) : parse_members(&parser, 1, root));
    HCL_ENSURE(parser.token.kind == HCL_TOKEN_END, parser.token.line,
               at_symbol(&parser, '}') ? "this '}' closes nothing" : "text follows the end of the JSON object");
    *out = root;
    return arena_check(arena);
}
