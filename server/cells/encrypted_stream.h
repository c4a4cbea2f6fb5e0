/* The encrypted form of a namespace tree, in a file or between cells: a header, then frames that each hold a chunk. It
 * is libsodium's secretstream, so a frame that is altered, moved or left out does not open. */
#pragma once

#include "base/str.h"

#define STREAM_HEADER_SIZE 50
#define STREAM_LENGTH_SIZE 4
#define STREAM_MAX_FRAME ((size_t)256 << 20)
#define STREAM_MIN_KEY 32
#define STREAM_DAMAGED "it was cut short or altered, or the key is wrong"

typedef struct {
    Str secret;
    bool is_passphrase; /* stretched with Argon2id */
} StreamKey;

/* It lives in the arena that it was made in. */
typedef struct Stream Stream;

RESULT stream_create(Arena *arena, StreamKey key, Stream **out, Str *header);
/* `frame` is the length, then the ciphertext. */
RESULT stream_push(Stream *stream, Arena *arena, Str chunk, bool is_last, Str *frame);

/* These fail with ERR_INVALID. `ciphertext` is a frame without its length. */
RESULT stream_open(Arena *arena, StreamKey key, Str header, Stream **out);
RESULT stream_pull(Stream *stream, Arena *arena, Str ciphertext, Str *chunk, bool *is_last);

/* A whole stream of one chunk, and the reverse. */
RESULT stream_seal_one(Arena *arena, StreamKey key, Str chunk, Str *out);
RESULT stream_open_one(Arena *arena, StreamKey key, Str bytes, Str *chunk);
