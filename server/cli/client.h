/* How a command calls a server's API. It is set up by the flags and variables that `bao` takes. */
#pragma once

#include "base/http_client.h"
#include "base/json.h"
#include "server/cli/flags.h"

/* Rows for the table of a command that calls client_new. The token has no flag, since `ps` would show it: it is
 * BAO_TOKEN, or else what the file BAO_TOKEN_PATH or ~/.vault-token holds at the time of a call. */
/* clang-format off */
#define CLIENT_FLAGS                                                                                                  \
    {"address", "<url>", "ADDR", "The server. The default is https://127.0.0.1:8200."},                               \
    {"agent-address", "<url>", "AGENT_ADDR", "An agent to call in the server's place."},                              \
    {"namespace", "<path>", "NAMESPACE", "The namespace that paths start in. -ns is short for it."},                  \
    {"ns", "<path>"},                                                                                                 \
    {"ca-cert", "<file>", "CACERT", "The certificate authorities to trust, in PEM."},                                 \
    {"ca-path", "<folder>", "CAPATH", "A folder of such files, unless -ca-cert is given."},                           \
    {"client-cert", "<file>", "CLIENT_CERT", "A certificate to show to the server. It needs -client-key."},           \
    {"client-key", "<file>", "CLIENT_KEY", "That certificate's private key."},                                        \
    {"tls-server-name", "<name>", "TLS_SERVER_NAME", "The name that the server's certificate must bear."},            \
    {"tls-skip-verify", NULL, "SKIP_VERIFY", "Trust any server. Whoever intercepts the call then gets the token."},   \
    {"disable-redirects", NULL, "DISABLE_REDIRECTS", "Do not follow a standby's redirect."},                          \
    {"header", "<name=value>", NULL, "A header to send with every call. May be repeated."}
/* clang-format on */

/* One thread at a time may use it. */
typedef struct Client Client;

/* The client lives in the arena. It connects at its first call, and keeps the connection. */
RESULT client_new(Arena *arena, const Flags *flags, Client **out);

/* Sends this token from now on; the empty string means none. Borrowed. */
void client_use_token(Client *client, Str token);

/* Sends `body`, if not NULL, as JSON to `path`, which follows `/v1/` and is not yet escaped. `out`, if not NULL, gets
 * the whole parsed reply, or NULL if that is empty. A status other than 2xx fails with the kind that stands for it
 * (ERR_UNAVAILABLE also where no reply came), and a message in `bao`'s form. */
RESULT client_call(Client *client, Arena *arena, const char *method, Str path, const Json *body, const Json **out);

/* For queries, other bodies and other replies. `call->url` is what follows `/v1/`, escaped; the client adds its own
 * headers, and its timeout (BAO_CLIENT_TIMEOUT) if there is none. Succeeds on a reply of any status. */
RESULT client_send(Client *client, Arena *arena, const HttpCall *call, HttpReply *out);

/* Fails as client_call does, unless the status is 2xx. */
RESULT client_check(const Client *client, Arena *arena, const HttpCall *call, HttpReply reply);
