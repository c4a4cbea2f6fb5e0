/* The part of Go's text/template that serves to build names: text, `{{pipelines}}`, `if`, `else if` and `else`,
 * comments and `{{- -}}`, over JSON data. The functions are in base/template_functions.c. */
#pragma once

#include "base/json.h"

#define TEMPLATE_MAX_LENGTH 8192 /* bytes of a template, of its result, and of any value that a function makes */
#define TEMPLATE_MAX_DEPTH 32

typedef struct Template Template;

/* The result borrows from `text`, and is NULL for an empty template. Fails with ERR_INVALID and a position. */
RESULT template_parse(Arena *arena, Str text, const Template **out);

/* Fails with ERR_INVALID, quoting no value, where a field is missing, or a null, list or object would be printed. */
RESULT template_fill(Arena *arena, const Template *template, const Json *data, Str *out);
