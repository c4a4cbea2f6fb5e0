/* JSON values in an arena. Numbers keep their text, so a secret comes back with the values that were written.
 *
 * Strings, keys and children are borrowed, never copied: they must live as long as the value. Readers take NULL as
 * "absent" and builders take it as "the arena failed", so calls chain without checks. */
#pragma once

#include "base/buf.h"
#include "base/json_string.h"
#include "base/strlist.h"

typedef enum {
    JSON_NULL,
    JSON_BOOL,
    JSON_NUMBER,
    JSON_STRING,
    JSON_ARRAY,
    JSON_OBJECT,
} JsonKind;

typedef struct Json Json;

typedef struct {
    Str key;
    const Json *value;
} JsonMember;

struct Json {
    JsonKind kind;
    uint32_t count; /* of items or members */
    union {
        bool truth;
        Str text; /* a string's bytes, or a number as it was written */
        struct {
            union {
                const Json **items;
                JsonMember *members; /* in the order written */
            };
            size_t capacity;
            Arena *arena;
        };
    };
};

/* Reading text */

#define JSON_MAX_DEPTH 128

/* 0 means no limit, and for the depth JSON_MAX_DEPTH. */
typedef struct {
    size_t max_strings; /* keys and string values */
    size_t max_memory;  /* an estimate of the parsed size */
    size_t max_depth;
} JsonLimits;

/* Parses one value. Strings may point into `text`. Of a repeated key the last value counts; bytes that are not UTF-8
 * become U+FFFD; a leading byte-order mark is skipped. Fails with ERR_INVALID, or ERR_TOO_LARGE past one of `limits`
 * (which may be NULL); the message gives line and column and quotes nothing. */
RESULT json_parse(Arena *arena, Str text, const JsonLimits *limits, const Json **out);

/* The same for the first value of a text that may go on. `rest` is what follows it and any white space. */
RESULT json_parse_first(Arena *arena, Str text, const Json **out, Str *rest);

/* Writing text. NULL is written as null, and bytes that are not UTF-8 as U+FFFD. */

void json_write(Buf *out, const Json *value);
Str json_to_text(Arena *arena, const Json *value);
/* The length of that text, without making it. */
size_t json_text_length(const Json *value);

/* Looking into values */

/* A missing value counts as JSON_NULL. */
static inline JsonKind json_kind(const Json *value)
{
    return value != NULL ? value->kind : JSON_NULL;
}

/* The items of an array or the members of an object; 0 for anything else. */
static inline size_t json_count(const Json *value)
{
    return value != NULL ? value->count : 0;
}

/* A member or item, or NULL. Finding a member takes time in proportion to the object's size. */
const Json *json_get(const Json *object, const char *key);
const Json *json_get_key(const Json *object, Str key);
const Json *json_at(const Json *array, size_t index);

/* A value of another kind reads as empty, 0 or false. */
Str json_as_str(const Json *value);
int64_t json_as_int(const Json *value);
bool json_as_bool(const Json *value);
/* The strings of an array, in a new list. */
StrList json_as_strings(Arena *arena, const Json *array);

/* False unless the value is a number; for json_to_int, one written as an integer that fits. */
MUST_USE bool json_to_int(const Json *value, int64_t *out);
MUST_USE bool json_to_double(const Json *value, double *out);

Str json_get_str(const Json *object, const char *key);
int64_t json_get_int(const Json *object, const char *key);
bool json_get_bool(const Json *object, const char *key);
StrList json_get_strings(Arena *arena, const Json *object, const char *key);

/* Deep equality. Members may be in any order; numbers compare by their text. */
bool json_same(const Json *a, const Json *b);

/* Loops over `const Json *item` or `const JsonMember *member`; over nothing if the value is of another kind. */
#define JSON_EACH_ITEM(item, array)                                                                                    \
    for (const Json *item = json_at(array, 0), *const *item##_at = item != NULL ? (array)->items : NULL; item != NULL; \
         item = json_at(array, (size_t)(++item##_at - (array)->items)))
#define JSON_EACH_MEMBER(member, object)                                                       \
    for (const JsonMember *member = json_members(object),                                      \
                          *member##_end = member != NULL ? member + json_count(object) : NULL; \
         member != member##_end; member++)

static inline const JsonMember *json_members(const Json *object)
{
    return object != NULL && object->kind == JSON_OBJECT ? object->members : NULL;
}

/* Building values */

const Json *json_new_null(void);
const Json *json_new_bool(bool truth);
const Json *json_new_int(Arena *arena, int64_t number);
/* The shortest text that reads back as `number`; null if it is not finite. */
const Json *json_new_double(Arena *arena, double number);
const Json *json_new_str(Arena *arena, Str text);
Json *json_new_strings(Arena *arena, StrList strings);
Json *json_new_array(Arena *arena);
Json *json_new_object(Arena *arena);

/* A new object with the same members, to change where `object` is shared. Empty if `object` is none. */
Json *json_copy_object(Arena *arena, const Json *object);
/* A copy that borrows nothing. */
const Json *json_clone(Arena *arena, const Json *value);
/* RFC 7386: `target` with `patch` applied. Changes neither. */
const Json *json_merge_patch(Arena *arena, const Json *target, const Json *patch);

/* In all of these a NULL `value` stands for null. */
void json_push(Json *array, const Json *value);
/* Appends without looking for the key, for large objects whose keys are known to differ. */
void json_append(Json *object, Str key, const Json *value);
/* After appending keys that may repeat: leaves each once, where it first stood, with its last value. */
RESULT json_drop_repeated_keys(Json *object);
/* Adds or replaces. */
void json_set_key(Json *object, Str key, const Json *value);
void json_set(Json *object, const char *key, const Json *value);
void json_set_str(Json *object, const char *key, Str text);
void json_set_int(Json *object, const char *key, int64_t number);
void json_set_bool(Json *object, const char *key, bool truth);
void json_set_strings(Json *object, const char *key, StrList strings);
/* Sets a new, empty object as the member, and returns it. */
Json *json_set_object(Json *object, const char *key);
void json_remove(Json *object, Str key);
