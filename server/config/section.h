/* Reads the keys of one block of a configuration file, and keeps track of those that nobody read.
 *
 * Keys match in any case, and of a repeated key the last counts. A reader leaves `out` alone if the key is absent,
 * null or "", so fill in the default first. Every message starts with "file:line: " and quotes no value. */
#pragma once

#include "base/clock.h"
#include "base/hcl/hcl.h"

typedef struct {
    Arena *arena;
    StrList *warnings;
    Str file;
    bool is_json;
    Str labels[HCL_MAX_LABELS];
    const HclValue *body;
    bool *was_read; /* for each member of the body */
} Section;

typedef struct {
    Section *items;
    size_t count;
    size_t capacity;
} Sections;

/* The top level of a file's text. */
RESULT section_parse(Arena *arena, Str file, Str text, StrList *warnings, Section *out);

/* Every block named `key`. In place of either of its first two labels a block may have the key `type` or `path`. */
RESULT section_blocks(Section *section, const char *key, size_t label_count, Sections *out);

/* Skips labels beyond those that were asked for, to which OpenBao gives no meaning. */
RESULT section_skip_labels(Section *block);

/* The value under `key`, which now counts as read, or NULL. */
const HclValue *section_take(Section *section, const char *key);

/* Each takes its value quoted or not. Strings end in a NUL, and hold no other; a number stays as it was written. */
RESULT section_string(Section *section, const char *key, Str *out);
RESULT section_bool(Section *section, const char *key, bool *out);
RESULT section_int(Section *section, const char *key, int64_t *out);
/* Not negative. */
RESULT section_duration(Section *section, const char *key, Duration *out);
/* Takes 0 for "not set", and a negative value too, with a warning. */
RESULT section_positive_duration(Section *section, const char *key, Duration *out);
/* An array, or one string with commas. */
RESULT section_strings(Section *section, const char *key, StrList *out);

/* How a number becomes text. OpenBao has both ways, and which applies depends on the block. */
typedef enum {
    NUMBERS_AS_WRITTEN, /* 0640 is "0640" */
    NUMBERS_DECODED,    /* 0640 is "416", 0x10 is "16" and 1e3 is "1000" */
} NumberForm;

/* Sets each key not yet read in `options`, as a string. An array or object becomes its JSON text. */
RESULT section_options(Section *section, NumberForm form, Json *options);

/* "file:line" of `key`, or of the block if `key` is NULL or absent. */
Str section_where(const Section *section, const char *key);

/* Fails with "file:line: " and the formatted cause, unless the condition holds. */
#define SECTION_ENSURE(condition, section, key, ...)                                                     \
    do {                                                                                                 \
        if (!(condition))                                                                                \
            return error_context(FAIL(ERR_INVALID, __VA_ARGS__), "%s", section_where(section, key).ptr); \
    } while (0)

/* Adds a warning that starts with the place of `key`. */
void section_warn(Section *section, const char *key, const char *format, ...) PRINTF_LIKE(3, 4);

/* If the block has `key`, warns that it is ignored, and why. */
void section_ignore(Section *section, const char *key, const char *reason);

/* Whether the server would be less safe without an unknown key than its operator believes. `key` is in lower case. */
typedef bool (*IsUnsafeToIgnore)(Str key, const HclValue *value);

/* Warns of every key that was not read, but fails for one that `is_unsafe`, which may be NULL. */
RESULT section_finish(Section *section, IsUnsafeToIgnore is_unsafe);

/* For blocks in which no key may be unknown. */
bool section_any_key(Str key, const HclValue *value);
