/* The `input` block of a workflow: the fields that its caller sends. */
#pragma once

#include "server/config/section.h"

#define PROFILE_MAX_INPUTS 128

typedef struct {
    struct InputField *fields;
    size_t count;
    size_t capacity;
} ProfileInput;

/* Adds the fields of one `input` block. */
RESULT profile_input_read(Section *block, ProfileInput *input);

/* Checks `sent`. Sets `given` to it with the declared fields converted and their defaults added, and `declared` to
 * all declared fields, those without a value as their type's zero. */
RESULT profile_input_check(Arena *arena, const ProfileInput *input, const Json *sent, const Json **given,
                           const Json **declared);
