/* Reads HCL 1 and its JSON form, as configuration files and policies are written, into one tree with line numbers. */
#pragma once

#include "base/clock.h"
#include "base/json/json.h"

#define HCL_MAX_DEPTH 64
#define HCL_MAX_LABELS 3
#define HCL_MAX_VALUES 250000

typedef struct HclValue HclValue;

/* `a "b" { ... }` is read as `a = { b = { ... } }`, which is how JSON writes it. */
struct HclValue {
    JsonKind kind;
    unsigned line;
    bool is_label;            /* as "b" is above; never in JSON */
    Str key;                  /* of a member of an object; a key may repeat */
    Str text;                 /* a string's bytes, a number in decimal, "true" or "false" */
    Str written;              /* the same, but a number as it was written: 0640, not 416 */
    const HclValue *children; /* of an array or object, in the order written */
    size_t count;
};

typedef struct {
    Str labels[HCL_MAX_LABELS];
    const HclValue *body; /* an object */
} HclBlock;

typedef struct {
    HclBlock *items;
    size_t count;
} HclBlocks;

/* Parses a document, which is JSON if it starts with `{`, into an object. Strings may point into `text`. Fails with
 * ERR_INVALID and "line N: cause", quoting no value. */
RESULT hcl_parse(Arena *arena, Str text, const HclValue **out);

/* Whether hcl_parse takes the text for JSON. */
bool hcl_is_json(Str text);

/* The last member named `key`, or NULL. */
const HclValue *hcl_get(const HclValue *object, const char *key);

/* Every block of `object` named `key` with `label_count` labels, in order, however it is written: repeated, nested, or
 * as arrays of objects at any level. Fails, naming the line, where something else stands in a block's place. */
RESULT hcl_blocks(Arena *arena, const HclValue *object, const char *key, size_t label_count, HclBlocks *out);

/* The same within one value, which messages call `key`. */
RESULT hcl_blocks_in(Arena *arena, const HclValue *value, const char *key, size_t label_count, HclBlocks *out);

/* A string as duration_parse takes it, or a number of seconds, whose fraction is dropped as in OpenBao. */
MUST_USE bool hcl_to_duration(const HclValue *value, Duration *out);

/* The value as JSON. Objects under a repeated key are merged; of other repeats the last counts. */
const Json *hcl_to_json(Arena *arena, const HclValue *value);

/* The same with each number as Go prints it once it is decoded: 1000 for 1e3, and 5 for 5.0. */
const Json *hcl_decode(Arena *arena, const HclValue *value);
