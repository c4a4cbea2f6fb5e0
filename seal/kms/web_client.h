/* What the clients of key management web services share: connections, replies, and credentials that expire. */
#pragma once

#include "base/net/http_client.h"
#include "seal/kms/kms.h"

#define MALFORMED_REPLY FAIL(ERR_UNAVAILABLE, "the reply is malformed")
/* Where there is no metadata service, nothing answers at all. */
#define METADATA_TIMEOUT (2 * SECOND)

/* Keeps a few connections, and one set of credentials, for any number of threads. */
typedef struct WebClient WebClient;

/* It lives in the arena, and borrows what `trust` points to. */
RESULT web_client_new(Arena *arena, HttpTrust trust, WebClient **out);

/* Fails with ERR_INVALID, naming the option, unless its value is absent or an http or https URL. */
RESULT web_client_check_address(Arena *arena, const Json *options, const char *name);

/* `base`, without slashes at its end, and `path`. */
Str web_client_url(Arena *arena, Str base, Str path);

/* Within web_client_retry, a failure of this kind says that another attempt may well succeed. */
#define ERR_TRANSIENT ERR_THROTTLED

/* Makes up to three attempts within the call's deadline, with pauses, as the services' own clients do. Every use of
 * the calls below lies within one. A failure that does not pass becomes ERR_UNAVAILABLE. */
RESULT web_client_retry(const KmsCall *call, Result (*attempt)(const KmsCall *call, void *context), void *context);

/* What an attempt at encrypting or decrypting is given. */
typedef struct {
    Str input;
    Str associated;
    Str *out;
} WebCipherJob;

/* Within the call's deadline, and within the request's timeout if it has one. Succeeds on a reply of any status. */
RESULT web_client_send(WebClient *web, const KmsCall *call, HttpCall request, HttpReply *out);

/* Fails unless the status is 200. The message gives the status, and the first of the words in `causes`, between
 * commas, that the body holds. Nothing else of a reply is repeated: it may echo what was sent. */
RESULT web_client_check_status(HttpReply reply, const char *causes);

/* web_client_send followed by web_client_check_status. The second function also parses the body, which must be an
 * object. */
RESULT web_client_fetch(WebClient *web, const KmsCall *call, HttpCall request, const char *causes, Str *out);
RESULT web_client_fetch_json(WebClient *web, const KmsCall *call, HttpCall request, const char *causes,
                             const Json **out);

/* These fail with MALFORMED_REPLY. */
RESULT reply_parse(Arena *arena, Str body, const Json **out);
RESULT reply_base64(Arena *arena, const Json *object, const char *key, Str *out);

/* Sets the call's version, if `digits` are a number. */
void reply_note_version(const KmsCall *call, Str digits);

/* Adds `name=value` to a form, unless the value is empty. */
void form_add(Buf *form, const char *name, Str value);
HttpCall form_post(Str url, const Buf *form);

typedef struct {
    const Json *values;
    Time expires; /* 0 if they never do */
} Credentials;

typedef RESULT (*FindCredentials)(const KmsCall *call, Credentials *out);

/*
 * A copy of the cached credentials, which are first fetched again if they are old or about to expire. If that fails,
 * cached ones that are still valid are used.
 */
RESULT web_client_credentials(WebClient *web, const KmsCall *call, FindCredentials find, const Json **out);

/* For when the service has refused them. */
void web_client_forget_credentials(WebClient *web);
