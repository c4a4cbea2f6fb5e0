/* The typed fields of a route. Before a handler runs, each one that was sent is checked and brought into one form,
 * as leniently as OpenBao does it: "5" is an integer, 5 a string, "a,b" a list. */
#pragma once

#include "api/routes/request.h"

typedef enum {
    FIELD_STRING,
    FIELD_BOOL,
    FIELD_INT,
    FIELD_DURATION,        /* seconds, or text such as "1h"; becomes whole seconds, not negative */
    FIELD_SIGNED_DURATION, /* the same, of any sign */
    FIELD_STRINGS,         /* a list, or one string with commas; becomes a list of trimmed strings */
    FIELD_STRING_LIST,     /* a list, or one string, which is not split */
    FIELD_INTS,            /* a list, one number, or one string with commas; becomes a list of integers */
    FIELD_OBJECT,          /* any object */
    FIELD_STRING_MAP,      /* an object of scalars, or "key=value" strings; becomes an object of strings */
    FIELD_ANY,
} FieldType;

enum {
    /* These three also apply to a field in the path, and then the ACL sees the path with the new value. */
    FIELD_LOWERCASE = 1 << 0,    /* lower case, without white space around it */
    FIELD_TRIM_SLASHES = 1 << 1, /* without slashes around it */
    FIELD_NAME = 1 << 2,         /* in a path, matches only letters, digits and `_`, with `-` and `.` inside */

    FIELD_DEPRECATED = 1 << 3,
    FIELD_REQUIRED = 1 << 4, /* for the API's description: the handler words the refusal */
    FIELD_ANY_CASE = 1 << 5, /* in a path: the ACL sees it in lower case, the handler as it was written */
    /* At the end of a path: a name with an empty segment is refused, since without that it may be another's. */
    FIELD_EXACT_SLASHES = 1 << 6,
};

/* Of one string with commas. A JSON list is bounded when the body is parsed. */
#define FIELD_MAX_SPLIT_ITEMS 4096

/* A table of fields ends with an empty row. */
typedef struct {
    const char *name;
    FieldType type;
    const char *help;
    unsigned flags;
} Field;

/* `after` and `limit`, for request_page. */
extern const Field PAGE_FIELDS[];

/* Brings a value that is not null into the field's form. Fails with ERR_INVALID, naming the field, never the value. */
RESULT field_convert(Arena *arena, const Field *field, const Json *value, const Json **out);

/* The text as FIELD_LOWERCASE and FIELD_TRIM_SLASHES leave it. */
Str field_canonical_text(Arena *arena, const Field *field, Str text);

/* The field's value, or NULL if it was not sent or was null. The request's `data` tells those two apart. Outside a
 * patch, a list that was null is an empty one, since that is how programs in Go send it. */
const Json *field_get(const Request *request, const char *name);
bool field_has(const Request *request, const char *name);

/* A field that was not sent reads as empty, or as `fallback`. */
Str field_str(const Request *request, const char *name);
StrList field_strings(const Request *request, const char *name);
bool field_bool(const Request *request, const char *name, bool fallback);
int64_t field_int(const Request *request, const char *name, int64_t fallback);
Duration field_duration(const Request *request, const char *name, Duration fallback);

/* Sets in `document` each field of the table that was sent. Outside a patch, an object that was null is removed. */
void fields_store(const Request *request, const Field *fields, Json *document);

/* The reverse: sets in `data` every field of the table, as `document` has it, or else as empty, 0 or false. */
void fields_show(Arena *arena, const Field *fields, const Json *document, Json *data);
