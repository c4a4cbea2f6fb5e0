/* Parsing the text of a template into a tree. */
#include <ctype.h>

#include "base/template/tree.h"

typedef struct {
    Arena *arena;
    Str rest;
    const TemplateFunction *functions; /* the caller's own, or NULL */
} Parser;

/* What ended a run of pieces. */
typedef enum {
    ENDED_BY_NOTHING,
    ENDED_BY_ELSE,
    ENDED_BY_END,
} Ending;

static RESULT parse_pipeline(Parser *parser, size_t depth, const TemplateTerm **out);
static RESULT parse_pieces(Parser *parser, size_t depth, const Template **out, Ending *ending);

/* Scanning */

static bool is_next(const Parser *parser, int (*belongs)(int))
{
    return parser->rest.len > 0 && belongs((unsigned char)parser->rest.ptr[0]);
}

static Str take_run(Parser *parser, int (*belongs)(int))
{
    const Str start = parser->rest;
    while (is_next(parser, belongs))
        parser->rest = str_from(parser->rest, 1);
    return str_slice(start, 0, start.len - parser->rest.len);
}

static int is_name_byte(int byte)
{
    return isalnum(byte) || byte == '_' || byte >= 0x80;
}

static int is_word_byte(int byte)
{
    return is_name_byte(byte) || byte == '.' || byte == '-';
}

static bool take(Parser *parser, Str text)
{
    take_run(parser, isspace);
    const bool found = str_starts(parser->rest, text);
    parser->rest = str_without_prefix(parser->rest, text);
    return found;
}

static Str peek_name(Parser *parser)
{
    take_run(parser, isspace);
    Parser ahead = *parser;
    return take_run(&ahead, is_name_byte);
}

static bool take_keyword(Parser *parser, Str word)
{
    return str_eq(peek_name(parser), word) && take(parser, word);
}

static RESULT close_action(Parser *parser)
{
    if (take(parser, STR("-}}")))
        take_run(parser, isspace);
    else
        ENSURE(take(parser, STR("}}")), ERR_INVALID, "unclosed action");
    return OK;
}

static bool ends_command(Parser parser)
{
    return take(&parser, STR("}}")) || take(&parser, STR("-}}")) || take(&parser, STR("|")) ||
           take(&parser, STR(")")) || parser.rest.len == 0;
}

/* Terms */

static const TemplateFunction *find_function(const Parser *parser, Str name)
{
    for (const TemplateFunction *own = parser->functions; own != NULL && own->name != NULL; own++)
        if (str_is(name, own->name))
            return own;
    return template_function(name);
}

static RESULT refuse_word(const Parser *parser, Str word, const char *expected)
{
    ENSURE(parser->functions == NULL || word.len == 0, ERR_INVALID, "\"%.*s\" is not supported", STR_ARG(word));
    return FAIL(ERR_INVALID, "expected %s", expected);
}

/* A quoted string has JSON's escapes; one between backticks has none. */
static RESULT parse_string(Parser *parser, const Json **out)
{
    const Str text = parser->rest;
    const char quote = text.ptr[0];
    size_t end = 1;
    while (end < text.len && text.ptr[end] != quote)
        end += quote == '"' && text.ptr[end] == '\\' ? 2 : 1;
    ENSURE(end < text.len, ERR_INVALID, "unterminated string");
    if (quote == '`')
        *out = json_new_str(parser->arena, str_slice(text, 1, end));
    else
        ENSURE(!failed(json_parse(parser->arena, str_slice(text, 0, end + 1), NULL, out)), ERR_INVALID,
               "unsupported escape in a string");
    parser->rest = str_from(text, end + 1);
    return arena_check(parser->arena);
}

static RESULT parse_operand(Parser *parser, size_t depth, const TemplateTerm **out)
{
    if (take(parser, STR("("))) {
        GUARD(parse_pipeline(parser, depth + 1, out));
        ENSURE(take(parser, STR(")")) && !str_starts(parser->rest, STR(".")), ERR_INVALID,
               "expected ')', with no field after it");
        return OK;
    }
    TemplateTerm *term = ARENA_NEW(parser->arena, TemplateTerm);
    ENSURE_ALLOCATED(term);
    *out = term;
    if (str_starts(parser->rest, STR("\"")) || str_starts(parser->rest, STR("`")))
        return parse_string(parser, &term->constant);
    const Str word = take_run(parser, is_word_byte);
    if (str_starts(word, STR(".")) && !str_has_byte(word, '-')) {
        term->fields = str_from(word, 1);
        return OK;
    }
    term->function = find_function(parser, word);
    if (term->function != NULL) {
        ENSURE(term->function->min_arguments == 0, ERR_INVALID, "wrong number of arguments for %s",
               term->function->name);
        return OK;
    }
    if (failed(json_parse(parser->arena, str_is(word, "nil") ? STR("null") : word, NULL, &term->constant)))
        return refuse_word(parser, word, "a field, a constant or a supported function");
    return OK;
}

/* `piped` is the value of the command before, or NULL. */
static RESULT parse_command(Parser *parser, size_t depth, const TemplateTerm *piped, const TemplateTerm **out)
{
    ENSURE(depth <= TEMPLATE_MAX_DEPTH, ERR_INVALID, "nested more than %d deep", TEMPLATE_MAX_DEPTH);
    const TemplateFunction *function = find_function(parser, peek_name(parser));
    if (function == NULL)
        return piped == NULL ? parse_operand(parser, depth, out)
                             : refuse_word(parser, peek_name(parser), "a supported function");
    take_run(parser, is_name_byte);
    TemplateTerm *call = ARENA_NEW(parser->arena, TemplateTerm);
    const TemplateTerm **arguments = ARENA_ARRAY(parser->arena, const TemplateTerm *, function->max_arguments + 1);
    ENSURE_ALLOCATED(call);
    ENSURE_ALLOCATED(arguments);
    size_t count = 0;
    while (count < function->max_arguments && !ends_command(*parser))
        GUARD(parse_operand(parser, depth, &arguments[count++]));
    if (piped != NULL)
        arguments[count++] = piped;
    ENSURE(ends_command(*parser) && count >= function->min_arguments && count <= function->max_arguments, ERR_INVALID,
           "wrong number of arguments for %s", function->name);
    *call = (TemplateTerm){function, arguments, count};
    *out = call;
    return OK;
}

static Result parse_pipeline(Parser *parser, size_t depth, const TemplateTerm **out)
{
    *out = NULL;
    do {
        GUARD(parse_command(parser, depth++, *out, out));
    } while (take(parser, STR("|")));
    return OK;
}

/* Pieces */

/* From after `if` to after its `{{end}}`. */
static RESULT parse_condition(Parser *parser, size_t depth, Template *piece)
{
    Ending ending = ENDED_BY_NOTHING;
    piece->is_condition = true;
    GUARD(parse_pipeline(parser, depth, &piece->term));
    GUARD(close_action(parser));
    GUARD(parse_pieces(parser, depth + 1, &piece->if_true, &ending));
    if (ending == ENDED_BY_ELSE && take_keyword(parser, STR("if"))) {
        Template *other = ARENA_NEW(parser->arena, Template);
        ENSURE_ALLOCATED(other);
        piece->if_false = other;
        return parse_condition(parser, depth + 1, other);
    }
    if (ending == ENDED_BY_ELSE) {
        GUARD(close_action(parser));
        GUARD(parse_pieces(parser, depth + 1, &piece->if_false, &ending));
    }
    ENSURE(ending == ENDED_BY_END, ERR_INVALID, "expected {{end}}");
    return close_action(parser);
}

static RESULT parse_action(Parser *parser, size_t depth, Template *piece, Ending *ending)
{
    if (take_keyword(parser, STR("if")))
        return parse_condition(parser, depth, piece);
    *ending = take_keyword(parser, STR("else"))  ? ENDED_BY_ELSE
              : take_keyword(parser, STR("end")) ? ENDED_BY_END
                                                 : ENDED_BY_NOTHING;
    if (*ending != ENDED_BY_NOTHING)
        return OK;
    if (take(parser, STR("/*")))
        parser->rest = str_from(str_from(parser->rest, str_find(parser->rest, STR("*/"))), 2);
    else
        GUARD(parse_pipeline(parser, depth, &piece->term));
    return close_action(parser);
}

/* Takes the text up to the next action, and that action's opening. False if there is no action. */
static bool open_action(Parser *parser, Str *text)
{
    const size_t at = str_find(parser->rest, STR("{{"));
    *text = str_slice(parser->rest, 0, at);
    parser->rest = str_from(str_from(parser->rest, at), 2);
    if (parser->rest.len > 1 && parser->rest.ptr[0] == '-' && isspace((unsigned char)parser->rest.ptr[1])) {
        parser->rest = str_from(parser->rest, 1);
        while (text->len > 0 && isspace((unsigned char)text->ptr[text->len - 1]))
            text->len--;
    }
    return at != STR_NOT_FOUND;
}

static Result parse_pieces(Parser *parser, size_t depth, const Template **out, Ending *ending)
{
    *out = NULL;
    for (*ending = ENDED_BY_NOTHING; *ending == ENDED_BY_NOTHING && parser->rest.len > 0;) {
        Template *piece = ARENA_NEW(parser->arena, Template);
        ENSURE_ALLOCATED(piece);
        *out = piece;
        out = &piece->next;
        if (open_action(parser, &piece->text))
            GUARD(parse_action(parser, depth, piece, ending));
    }
    return OK;
}

Result template_parse_with(Arena *arena, Str text, const TemplateFunction *functions, const Template **out)
{
    ENSURE(text.len <= TEMPLATE_MAX_LENGTH, ERR_INVALID, "the template is longer than %d bytes", TEMPLATE_MAX_LENGTH);
    Parser parser = {arena, text, functions};
    Ending ending = ENDED_BY_NOTHING;
    Result result = parse_pieces(&parser, 0, out, &ending);
    if (!failed(result) && ending != ENDED_BY_NOTHING)
        result = FAIL(ERR_INVALID, "{{else}} or {{end}} without {{if}}");
    return error_context(result, "at byte %zu", text.len - parser.rest.len);
}

Result template_parse(Arena *arena, Str text, const Template **out)
{
    return template_parse_with(arena, text, NULL, out);
}
