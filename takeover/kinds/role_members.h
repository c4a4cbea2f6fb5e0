/* The members of roles and settings that OpenBao's row and Coffer's document hold under the same name. */
#pragma once

#include "takeover/kinds/kind.h"

typedef enum {
    MEMBER_TEXT,
    MEMBER_BOOL,
    MEMBER_INT,
    MEMBER_STRINGS,
    MEMBER_OBJECT,
    MEMBER_DURATION,   /* nanoseconds in the row, and seconds in the document */
    MEMBER_TOKEN_TYPE, /* a number in the row, and its name in the document */
} MemberType;

/* A table of them ends with one that has no name. */
typedef struct {
    const char *name;
    MemberType type;
} Member;

/* Copies the members that the row has, but for those that are null. Fails with ERR_INVALID on one of another type: to
 * take it as absent could lift a restriction. */
RESULT members_from_openbao(Arena *arena, const Member *members, const Json *row, Json *document);

/* Sets the members in the row, and removes those that the document lacks. */
void members_to_openbao(Arena *arena, const Member *members, const Json *document, Json *row);

/* The same for the `token_*` members of a login method's role, with their older names. */
RESULT token_members_from_openbao(Arena *arena, const Json *row, Json *document);
RESULT token_members_to_openbao(const Item *item, const Json *document, Json *row);

/* Whether the value is other than absent, null, empty, 0 or false. */
bool member_is_set(const Json *value);
