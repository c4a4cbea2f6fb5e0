/* Reads key shares from requests, and writes them into responses. */
#pragma once

#include "api/routes/fields.h"
#include "seal/shamir.h"

/* The bytes of the field `key`, which is in hex or base64. */
RESULT share_from_request(const Request *request, Str *out);

/* The fields `secret_shares` and `secret_threshold`, unchecked. */
ShareCounts share_counts_from_request(const Request *request);

/* Sets the members `name`, in hex, and `name`_base64. */
void shares_to_json(Arena *arena, Json *object, const char *name, StrList shares);

/* Fails if the field, which would ask for PGP encryption, was sent and is not empty. */
RESULT refuse_pgp(const Request *request, const char *field);
