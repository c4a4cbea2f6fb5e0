/* A parsed template, for the files of this folder alone. */
#pragma once

#include "base/template/template.h"

/* NULL if there is none of that name. */
const TemplateFunction *template_function(Str name);

/* Whether `if` takes the value for true: anything but false, 0, null and what is empty. */
bool template_is_true(const Json *value);

/* A string, number or boolean as text. */
RESULT template_text(const Json *value, Str *out);

typedef struct TemplateTerm TemplateTerm;

/* A call, a constant, or else fields of the data. `a | f b` is held as `f b a`. */
struct TemplateTerm {
    const TemplateFunction *function;
    const TemplateTerm **arguments;
    size_t count;
    const Json *constant;
    Str fields; /* "a.b"; empty for the data itself */
};

/* One piece, and through `next` all that follow it: text, then an `if`, a term to print, or nothing. */
struct Template {
    Str text;
    const TemplateTerm *term;
    bool is_condition;
    const Template *if_true;
    const Template *if_false;
    const Template *next;
};
