/* How a command calls a server's API. It is set up by the flags and variables that `bao` takes. */
#pragma once

#include "base/net/http_client.h"
#include "cli/core/flags.h"

/* The token has no flag, since `ps` would show it: it is BAO_TOKEN, or else what the token file holds at the time of a
 * call. */
extern const Flag CLIENT_FLAGS[];

/* One thread at a time may use it. */
typedef struct Client Client;

typedef struct {
    const char *method;
    Str path;         /* what follows `/v1/`, not yet escaped */
    const Json *data; /* the query of a GET or DELETE, the merge patch of a PATCH, else the body; may be NULL */
    Str wrap_ttl;     /* if not empty, the reply is wrapped */
} ClientCall;

/* The client lives in the arena. It connects at its first call, and keeps the connection. */
RESULT client_new(Arena *arena, const Flags *flags, Client **out);

Str client_address(const Client *client);

bool client_has_token(const Client *client, Arena *arena);

/* From now on, paths start in the root namespace. */
void client_leave_namespace(Client *client);

/* Sends this token from now on; the empty string means none. Borrowed. */
void client_use_token(Client *client, Str token);

/* Succeeds on a reply of any status. Fails with ERR_UNAVAILABLE where none came. */
RESULT client_send(Client *client, Arena *arena, const ClientCall *call, HttpReply *out);

/* A status other than 2xx fails with the matching kind of error, and a message in `bao`'s form. */
RESULT client_check(const Client *client, Arena *arena, const ClientCall *call, HttpReply reply);

/* The reply's body, or NULL if it has none. */
RESULT client_parse(Arena *arena, HttpReply reply, const Json **out);

/* Prints a reply's warnings on standard error. */
void client_show_warnings(StrList warnings);

/* Sends the call, checks and parses the reply, and shows its warnings. `out` may be NULL. */
RESULT client_call(Client *client, Arena *arena, const char *method, Str path, const Json *data, const Json **out);
