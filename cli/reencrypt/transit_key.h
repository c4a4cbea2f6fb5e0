/* The transit key, as the server's API offers it. */
#pragma once

#include "cli/core/client.h"
#include "cli/io/progress.h"

typedef struct {
    Client *client;
    Str mount;
    Str name;
    Str context;    /* in base64, for a derived key */
    Str id;         /* see value_key_id */
    int64_t latest; /* the version that encrypts */
    int64_t newest; /* more than that while one is staged */
} RemoteKey;

/* Sets the versions to what the server says now. */
RESULT remote_key_refresh(RemoteKey *key, Arena *arena);

/* Sets `out` to a list with an object for each ciphertext, which holds its new `ciphertext` or an `error`. */
RESULT remote_key_rewrap(const RemoteKey *key, Arena *arena, StrList ciphertexts, const Json **out);

/* Stores a source's rows by version. `out` gets the key's usage, or NULL from a server that keeps none. */
RESULT remote_key_report(const RemoteKey *key, Arena *arena, Str source, const Json *rows, const Json **out);

/* Tells the server how far the rewrapping of a source has come. */
RESULT remote_key_report_progress(const RemoteKey *key, Arena *arena, Str source, const Progress *progress,
                                  bool is_finished);
