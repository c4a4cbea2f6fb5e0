/* Evaluates the values in a profile. An object with `eval_source` and `eval_type` stands for what that source yields,
 * converted to that type. No message quotes a value. */
#pragma once

#include "base/json/json.h"
#include "base/strmap.h"

/* What the sources of one workflow's run may yield together. The operator's profiles have no such limits. */
#define PROFILE_MAX_SOURCES 1024
#define PROFILE_MAX_YIELD_BYTES (8 << 20)
#define PROFILE_MAX_YIELD_DEPTH 60

/* Permission to read the server's files and environment. It caches the files, since a pipe can be read only once. */
typedef struct {
    Arena *arena; /* outlives every run */
    StrMap files;
} ProfileLocalAccess;

/* What sources may read. */
typedef struct {
    Arena *arena;
    ProfileLocalAccess *local_access; /* NULL forbids the `env` and `file` sources */
    const char *group_key;
    Json *requests; /* so far, by group and then by name */
    Json *responses;
    const Json *input;    /* of a workflow; otherwise NULL */
    const Json *declared; /* every field of its `input` block */
    size_t sources_evaluated;
    size_t bytes_yielded;
} ProfileScope;

/* `written` with every source in it evaluated, converted as by profile_convert. */
RESULT profile_evaluate_as(ProfileScope *scope, const Json *written, const char *type, const Json **out);

/* `value` as "string", "int", "float64", "bool", "[]string", "map" or "any". Null becomes the type's zero. */
RESULT profile_convert(Arena *arena, const Json *value, Str type, const Json **out);

/* The `cel` source, given its parameters. */
RESULT profile_evaluate_cel(const ProfileScope *scope, const Json *parameters, const Json **out);
