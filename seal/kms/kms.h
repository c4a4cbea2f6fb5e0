/* Clients of services and devices that use a key without giving it out. Seals and external keys share them.
 *
 * Opening a client contacts nothing. Every operation may wait, until its deadline at most, and any thread may call it.
 * No message holds a credential, or any text of a reply. */
#pragma once

#include "base/hcl/block_options.h"

#define KMS_DEFAULT_TIMEOUT (15 * SECOND)

enum {
    KMS_OF_KEY = 1 << 0, /* names the key; the others describe the client */
    KMS_SECRET = 1 << 1, /* never shown */
    KMS_REQUIRED = 1 << 2,
    KMS_ADDRESS = 1 << 3,      /* says where credentials are sent */
    KMS_SEAL_ONLY = 1 << 4,    /* can use the server's files or identity, so is never taken through the API */
    KMS_NOT_FOR_SEAL = 1 << 5, /* for external keys alone */
    KMS_IDENTITY = 1 << 6,     /* a credential, without which the server's own would be needed */
    KMS_BLOCK_FIRST =
        1
        << 7, /* its variable is also used by the command line, so it applies only if a seal's block lacks the option */
};

/* A table of options ends with an empty row. */
typedef struct {
    const char *name;
    unsigned flags;
    const char *variables; /* override a seal's block: names between commas, where BAO_ also stands for VAULT_ */
    const char *seal_name; /* where a seal's block names it differently */
} KmsOption;

/* Below, `options` and `key` are objects of strings, under the names of the provider's table. */
typedef struct {
    const void *client;
    const Json *key;
    Arena *arena;      /* takes the results */
    Duration deadline; /* on the monotonic clock */
    uint64_t *version; /* if set, encrypting may leave here a number that changes when the key is rotated */
} KmsCall;

typedef struct {
    Str input;
    bool prehashed;
    Str hash;        /* as transit names them: "sha2-256", or "none" */
    bool pkcs1v15;   /* for RSA, in place of PSS */
    Str salt_length; /* for PSS: "auto", "hash" or a number */
    bool jws;        /* for ECDSA, r and s side by side in place of ASN.1 */
} KmsSigning;

typedef struct {
    const char *name;
    const KmsOption *options;
    /* The client lives in the arena and borrows the options. Only if `as_server` may it use the credentials of the
     * process: its environment, its files and its machine's identity. */
    RESULT (*open)(Arena *arena, const Json *options, bool as_server, const void **client);
    RESULT (*check_key)(Arena *arena, const Json *key);

    /* ERR_INVALID where the service refuses the input or the key, and ERR_UNAVAILABLE for most else. */
    RESULT (*encrypt)(const KmsCall *call, Str plaintext, Str associated, Str *out);
    RESULT (*decrypt)(const KmsCall *call, Str ciphertext, Str associated, Str *out);
    /* NULL if the provider does not sign. */
    RESULT (*sign)(const KmsCall *call, const KmsSigning *signing, Str *out);
    RESULT (*verify)(const KmsCall *call, const KmsSigning *signing, Str signature, bool *is_valid);
} KmsProvider;

extern const KmsProvider KMS_AWS;
extern const KmsProvider KMS_GOOGLE;
extern const KmsProvider KMS_PKCS11;
extern const KmsProvider KMS_TRANSIT;

#define KMS_EACH_OPTION(option, provider) \
    for (const KmsOption *option = (provider)->options; option->name != NULL; option++)

/* NULL for a name that is not known. */
const KmsProvider *kms_provider(Str name);
const KmsOption *kms_option(const KmsProvider *provider, Str name);

/* The first of the variables, written as in KmsOption, that is set and not empty. */
Str kms_variable(const char *names);

/* The option, or else the first of the variables. */
Str kms_option_or_variable(const Json *options, const char *name, const char *variables);

/* Renews a transit client's token on a thread of its own, until the arena, which is the client's, is freed. */
RESULT kms_transit_keep_token(Arena *arena, const void *client);
