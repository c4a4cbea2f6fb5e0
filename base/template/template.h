/* The part of Go's text/template that serves to build names: text, `{{pipelines}}`, `if`, `else if` and `else`,
 * comments and `{{- -}}`, over JSON data. The functions are in base/template/functions.c. */
#pragma once

#include "base/json/json.h"

#define TEMPLATE_MAX_LENGTH 8192 /* bytes of a template, of its result, and of any value that a function makes */
#define TEMPLATE_MAX_DEPTH 32
#define TEMPLATE_MAX_ARGUMENTS 16

typedef struct Template Template;

typedef struct {
    const char *name;
    size_t min_arguments;
    size_t max_arguments;
    /* A piped value is the last argument. NULL for `and` and `or`, which evaluate only as many as they need. */
    RESULT (*call)(Arena *arena, const Json *const *arguments, size_t count, const Json **out);
    bool takes_data; /* the template's data is one more argument, after those written */
} TemplateFunction;

/* The result borrows from `text`, and is NULL for an empty template. Fails with ERR_INVALID and a position. */
RESULT template_parse(Arena *arena, Str text, const Template **out);

/* The same with further functions, in a table that ends in an empty row. A word that is no function is named in the
 * failure, so the text must hold no secret. */
RESULT template_parse_with(Arena *arena, Str text, const TemplateFunction *functions, const Template **out);

/* Fails with ERR_INVALID, quoting no value, where a field is missing, or a null, list or object would be printed. */
RESULT template_fill(Arena *arena, const Template *template, const Json *data, Str *out);
