#include "base/template/tree.h"

static RESULT evaluate(Arena *arena, const TemplateTerm *term, const Json *data, const Json **out);

static RESULT follow_fields(Str fields, const Json *data, const Json **out)
{
    for (Str name; str_next(&fields, '.', &name);) {
        data = json_get_key(data, name);
        ENSURE(data != NULL, ERR_INVALID, "map has no entry for key \"%.*s\"", STR_ARG(name));
    }
    *out = data;
    return OK;
}

/* `and` gives its first false argument, `or` its first true one, and either the last if there is none. */
static RESULT evaluate_logic(Arena *arena, const TemplateTerm *term, const Json *data, const Json **out)
{
    const bool stops_at = strcmp(term->function->name, "or") == 0;
    for (size_t i = 0; i < term->count; i++) {
        GUARD(evaluate(arena, term->arguments[i], data, out));
        if (template_is_true(*out) == stops_at)
            break;
    }
    return OK;
}

static Result evaluate(Arena *arena, const TemplateTerm *term, const Json *data, const Json **out)
{
    *out = term->constant;
    if (term->function == NULL)
        return term->constant != NULL ? OK : follow_fields(term->fields, data, out);
    if (term->function->call == NULL)
        return evaluate_logic(arena, term, data, out);

    const Json *arguments[TEMPLATE_MAX_ARGUMENTS + 1] = {0};
    for (size_t i = 0; i < term->count; i++)
        GUARD(evaluate(arena, term->arguments[i], data, &arguments[i]));
    arguments[term->count] = data;
    GUARD(error_context(term->function->call(arena, arguments, term->count + term->function->takes_data, out),
                        "error calling %s", term->function->name));
    return OK;
}

static RESULT fill(Buf *out, const Template *piece, const Json *data)
{
    for (; piece != NULL; piece = piece->next) {
        const Json *value = NULL;
        Str text = STR_EMPTY;
        buf_add(out, piece->text);
        if (piece->term != NULL)
            GUARD(evaluate(out->arena, piece->term, data, &value));
        if (piece->is_condition)
            GUARD(fill(out, template_is_true(value) ? piece->if_true : piece->if_false, data));
        else if (piece->term != NULL)
            GUARD(template_text(value, &text));
        buf_add(out, text);
        ENSURE(out->len <= TEMPLATE_MAX_LENGTH, ERR_INVALID, "the result is longer than %d bytes", TEMPLATE_MAX_LENGTH);
    }
    return OK;
}

Result template_fill(Arena *arena, const Template *template, const Json *data, Str *out)
{
    Buf text = buf_new(arena);
    GUARD(fill(&text, template, data));
    *out = buf_str(&text);
    return arena_check(arena);
}
