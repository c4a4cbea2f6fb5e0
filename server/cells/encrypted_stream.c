#include "server/cells/encrypted_stream.h"

#include <sodium.h>

#include "base/buf.h"
#include "base/crypto/crypto.h"
#include "base/reader.h"

#define MAGIC STR("COFFERNS")
#define FORMAT_VERSION 1
#define SALT_SIZE crypto_pwhash_argon2id_SALTBYTES
#define START_SIZE crypto_secretstream_xchacha20poly1305_HEADERBYTES
#define FRAME_OVERHEAD crypto_secretstream_xchacha20poly1305_ABYTES
#define LAST_FRAME crypto_secretstream_xchacha20poly1305_TAG_FINAL
/* Part of the format. */
#define ARGON2_PASSES 3
#define ARGON2_MEMORY ((size_t)64 << 20)

struct Stream {
    crypto_secretstream_xchacha20poly1305_state state;
    uint8_t key[SHA256_SIZE];
    Str header; /* authenticated with each frame */
};

static RESULT stream_new(Arena *arena, StreamKey key, Str salt, Stream **out)
{
    ENSURE(sodium_init() >= 0, ERR_INTERNAL, "libsodium did not start");
    Stream *stream = *out = ARENA_NEW(arena, Stream);
    ENSURE_ALLOCATED(stream);
    if (!key.is_passphrase) {
        ENSURE(key.secret.len >= STREAM_MIN_KEY, ERR_INVALID, "the key must have at least %d bytes", STREAM_MIN_KEY);
        return hmac_sha256(key.secret, salt, stream->key);
    }
    ENSURE(key.secret.len > 0, ERR_INVALID, "the passphrase is empty");
    ENSURE(crypto_pwhash(stream->key, sizeof stream->key, key.secret.ptr, key.secret.len, str_data(salt), ARGON2_PASSES,
                         ARGON2_MEMORY, crypto_pwhash_ALG_ARGON2ID13) == 0,
           ERR_INTERNAL, "out of memory");
    return OK;
}

Result stream_create(Arena *arena, StreamKey key, Stream **out, Str *header)
{
    Str salt;
    GUARD(random_str(arena, SALT_SIZE, &salt));
    GUARD(stream_new(arena, key, salt, out));
    uint8_t start[START_SIZE];
    crypto_secretstream_xchacha20poly1305_init_push(&(*out)->state, start, (*out)->key);
    Buf bytes = buf_new(arena);
    buf_add(&bytes, MAGIC);
    buf_add_byte(&bytes, FORMAT_VERSION);
    buf_add_byte(&bytes, (char)key.is_passphrase);
    buf_add(&bytes, salt);
    buf_add(&bytes, str_bytes(start, sizeof start));
    *header = (*out)->header = buf_str(&bytes);
    return arena_check(arena);
}

Result stream_push(Stream *stream, Arena *arena, Str chunk, bool is_last, Str *frame)
{
    const size_t size = chunk.len + FRAME_OVERHEAD;
    ENSURE(size <= STREAM_MAX_FRAME, ERR_TOO_LARGE, "a parcel is larger than %zu bytes", STREAM_MAX_FRAME);
    Buf bytes = buf_new(arena);
    buf_add_big_endian(&bytes, size, STREAM_LENGTH_SIZE);
    uint8_t *ciphertext = (uint8_t *)buf_extend(&bytes, size);
    ENSURE_ALLOCATED(ciphertext);
    crypto_secretstream_xchacha20poly1305_push(&stream->state, ciphertext, NULL, str_data(chunk), chunk.len,
                                               str_data(stream->header), stream->header.len, is_last ? LAST_FRAME : 0);
    *frame = buf_str(&bytes);
    return arena_check(arena);
}

Result stream_open(Arena *arena, StreamKey key, Str header, Stream **out)
{
    ENSURE(str_starts(header, MAGIC), ERR_INVALID, "it is not an exported namespace");
    Str rest = str_from(header, MAGIC.len);
    uint64_t version = 0;
    uint64_t is_passphrase = 0;
    Str salt;
    ENSURE(read_big_endian(&rest, 1, &version) && read_big_endian(&rest, 1, &is_passphrase) &&
               read_bytes(&rest, SALT_SIZE, &salt) && rest.len == START_SIZE,
           ERR_INVALID, STREAM_DAMAGED);
    ENSURE(version == FORMAT_VERSION, ERR_INVALID, "it was altered, or is in a newer format");
    ENSURE(is_passphrase == key.is_passphrase, ERR_INVALID, "it was altered, or is under a %s",
           key.is_passphrase ? "key file, not a passphrase" : "passphrase, not a key file");
    GUARD(stream_new(arena, key, salt, out));
    (*out)->header = str_copy(arena, header);
    ENSURE(crypto_secretstream_xchacha20poly1305_init_pull(&(*out)->state, str_data(rest), (*out)->key) == 0,
           ERR_INVALID, STREAM_DAMAGED);
    return arena_check(arena);
}

Result stream_pull(Stream *stream, Arena *arena, Str ciphertext, Str *chunk, bool *is_last)
{
    ENSURE(ciphertext.len >= FRAME_OVERHEAD, ERR_INVALID, STREAM_DAMAGED);
    uint8_t *plaintext = ARENA_ARRAY(arena, uint8_t, ciphertext.len);
    ENSURE_ALLOCATED(plaintext);
    uint8_t tag = 0;
    ENSURE(crypto_secretstream_xchacha20poly1305_pull(&stream->state, plaintext, NULL, &tag, str_data(ciphertext),
                                                      ciphertext.len, str_data(stream->header),
                                                      stream->header.len) == 0,
           ERR_INVALID, STREAM_DAMAGED);
    *chunk = str_bytes(plaintext, ciphertext.len - FRAME_OVERHEAD);
    *is_last = tag == LAST_FRAME;
    return OK;
}

Result stream_seal_one(Arena *arena, StreamKey key, Str chunk, Str *out)
{
    Stream *stream = NULL;
    Str header;
    Str frame;
    GUARD(stream_create(arena, key, &stream, &header));
    GUARD(stream_push(stream, arena, chunk, true, &frame));
    *out = str_concat(arena, header, frame);
    return arena_check(arena);
}

Result stream_open_one(Arena *arena, StreamKey key, Str bytes, Str *chunk)
{
    Str header;
    uint64_t size = 0;
    ENSURE(read_bytes(&bytes, STREAM_HEADER_SIZE, &header) && read_big_endian(&bytes, STREAM_LENGTH_SIZE, &size) &&
               size == bytes.len,
           ERR_INVALID, STREAM_DAMAGED);
    Stream *stream = NULL;
    bool is_last = false;
    GUARD(stream_open(arena, key, header, &stream));
    GUARD(stream_pull(stream, arena, bytes, chunk, &is_last));
    ENSURE(is_last, ERR_INVALID, STREAM_DAMAGED);
    return OK;
}
