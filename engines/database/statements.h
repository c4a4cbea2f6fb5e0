/* The SQL that the engine sends, and the names and passwords that go into it. */
#pragma once

#include "engines/database/session.h"

typedef struct {
    Str username;
    Str password;
    Time expires;
} Account;

/*
 * Fills in `{{name}}`, `{{username}}`, `{{password}}` and `{{expiration}}`, and runs the statements; if the list has
 * none, those of `fallback`. A statement's author chooses the quoting around a value, so a name that could end any
 * quoting is refused. `{{identifier}}`, which the default statements use, is the name in its quotes.
 */
RESULT statements_run(Session *session, const Json *statements, const char *fallback, Account account);

/* Drops the user with the statements, or in the default way if there are none. Succeeds if there is no such user. */
RESULT statements_drop_user(Session *session, const Json *statements, Str username);

/* Generates a name from the connection's template. */
RESULT username_generate(Arena *arena, const Json *config, Str display_name, Str role, Str *out);

/* Fails with ERR_INVALID if the connection's template gives names that no user can be made with. */
RESULT username_check_template(Arena *arena, const Json *config);

RESULT password_generate(Arena *arena, Str *out);
