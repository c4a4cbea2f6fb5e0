/* A profile: named groups of named requests, which run in order. `initialize` blocks make up one, and so do a
 * workflow's `flow` blocks. */
#pragma once

#include "server/config/section.h"

/* Each member of `fields` is a literal, or says where its value comes from: see server/workflows/value_sources.h. */
typedef struct {
    Str name;
    Str where; /* "file:line" */
    const Json *fields;
} ProfileRequest;

typedef struct {
    Str name;
    Str where;
    const Json *when; /* null means always */
    const ProfileRequest *requests;
    size_t request_count;
} ProfileGroup;

/* All zeroes is an empty profile. */
typedef struct {
    const char *group_key; /* what the groups' blocks are called */
    ProfileGroup *groups;
    size_t group_count;
    size_t capacity;
} Profile;

/* Appends the blocks named `group_key`. Checks their names and keys; values are checked when they run. */
RESULT profile_read(Section *top, const char *group_key, Profile *profile);
