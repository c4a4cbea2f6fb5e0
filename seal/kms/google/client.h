/* What the files of the Google Cloud KMS client share. */
#pragma once

#include "seal/kms/web_client.h"

#define GOOGLE_SCOPE STR("https://www.googleapis.com/auth/cloud-platform")

typedef struct {
    const Json *options;
    bool as_server;
    WebClient *web;
} GoogleClient;

/* Credentials have the members access_token and, perhaps, quota_project_id. */
RESULT google_find_credentials(const KmsCall *call, Credentials *out);

/* The credentials document that the options or the machine give; NULL if the metadata server is to be asked. Fails for
 * one that the client may not use. */
RESULT google_read_document(Arena *arena, const GoogleClient *client, const Json **out);

/* The signed JWT with which a service account asks `audience` for a token. */
RESULT google_assertion(Arena *arena, const Json *account, Str audience, Str *out);

/* The token of another issuer that an external account trades in, from the `credential_source` of its document. */
RESULT google_subject_token(const KmsCall *call, const Json *source, Str *out);
