#include "takeover/format/compression.h"

#include <snappy-c.h>
#define ZLIB_CONST
#include <zlib.h>

#include "base/buf.h"
#include "base/crc32c.h"
#include "base/reader.h"

#define LETTER_LZW 'L'
#define LETTER_LZ4 '4'

#define GZIP_WINDOW_BITS (MAX_WBITS + 16) /* the 16 asks zlib for gzip's header and trailer */
#define GZIP_MEMORY_LEVEL 8
#define GZIP_STEP 4096

/* Snappy's framing format. libsnappy itself knows only the blocks within the chunks. */
#define STREAM_IDENTIFIER STR("\xff\x06\x00\x00sNaPpY")
#define CHUNK_COMPRESSED 0x00
#define CHUNK_UNCOMPRESSED 0x01
#define CHUNK_FIRST_SKIPPABLE 0x80
#define CHUNK_LENGTH_SIZE 3
#define CHUNK_CHECKSUM_SIZE 4
#define CHUNK_MAX_DATA 65536
#define CHECKSUM_MASK_DELTA 0xa282ead8U

#define DAMAGED(method) FAIL(ERR_INVALID, "the " method " stream is damaged")

static RESULT append(Buf *out, Str bytes)
{
    ENSURE(bytes.len <= BAO_MAX_DECOMPRESSED - out->len, ERR_TOO_LARGE, "the value decompresses to more than %zu MiB",
           BAO_MAX_DECOMPRESSED >> 20);
    buf_add(out, bytes);
    return arena_check(out->arena);
}

/* zlib's window holds plaintext, so it lives in an arena, which is wiped. That also spares inflateEnd and deflateEnd.
 */
static void *zlib_allocate(void *arena, unsigned count, unsigned size)
{
    return arena_alloc(arena, count, size);
}

static void zlib_release(UNUSED void *arena, UNUSED void *memory)
{
}

static RESULT run_zlib(bool compresses, Str input, Buf *out)
{
    ENSURE(input.len <= BAO_MAX_DECOMPRESSED, ERR_TOO_LARGE, "the value is larger than %zu MiB",
           BAO_MAX_DECOMPRESSED >> 20);
    SCOPED(arena_free) Arena *scratch = arena_new(GZIP_STEP);
    ENSURE_ALLOCATED(scratch);
    z_stream stream = {.next_in = str_data(input),
                       .avail_in = (uInt)input.len,
                       .zalloc = zlib_allocate,
                       .zfree = zlib_release,
                       .opaque = scratch};
    Bytef *step = arena_alloc_raw(scratch, GZIP_STEP);
    int status = compresses ? deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, GZIP_WINDOW_BITS,
                                           GZIP_MEMORY_LEVEL, Z_DEFAULT_STRATEGY)
                            : inflateInit2(&stream, GZIP_WINDOW_BITS);
    while (status == Z_OK && step != NULL) {
        stream.next_out = step;
        stream.avail_out = GZIP_STEP;
        status = compresses ? deflate(&stream, Z_FINISH) : inflate(&stream, Z_NO_FLUSH);
        GUARD(append(out, str_bytes(step, GZIP_STEP - stream.avail_out)));
    }
    GUARD(arena_check(scratch));
    return status == Z_STREAM_END && stream.avail_in == 0 ? OK : DAMAGED("gzip");
}

static uint32_t masked_checksum(Str data)
{
    const uint32_t crc = crc32c(data);
    return ((crc >> 15) | (crc << 17)) + CHECKSUM_MASK_DELTA;
}

static bool read_little_endian(Str *rest, size_t width, uint32_t *out)
{
    Str bytes;
    if (!read_bytes(rest, width, &bytes))
        return false;
    *out = 0;
    for (size_t i = 0; i < width; i++)
        *out |= (uint32_t)(uint8_t)bytes.ptr[i] << (8 * i);
    return true;
}

static void add_little_endian(Buf *out, size_t number, size_t width)
{
    for (size_t i = 0; i < width; i++)
        buf_add_byte(out, (char)(number >> (8 * i)));
}

static RESULT decompress_chunk(uint32_t type, Str chunk, Buf *out)
{
    uint32_t checksum = 0;
    if (type > CHUNK_UNCOMPRESSED || !read_little_endian(&chunk, CHUNK_CHECKSUM_SIZE, &checksum))
        return DAMAGED("Snappy");
    size_t length = chunk.len;
    if ((type == CHUNK_COMPRESSED && snappy_uncompressed_length(chunk.ptr, chunk.len, &length) != SNAPPY_OK) ||
        length > CHUNK_MAX_DATA)
        return DAMAGED("Snappy");

    SCOPED(arena_free) Arena *scratch = arena_new(length);
    ENSURE_ALLOCATED(scratch);
    Str data = chunk;
    if (type == CHUNK_COMPRESSED) {
        char *block = arena_alloc_raw(scratch, length + 1);
        ENSURE_ALLOCATED(block);
        if (snappy_uncompress(chunk.ptr, chunk.len, block, &length) != SNAPPY_OK)
            return DAMAGED("Snappy");
        data = str_bytes(block, length);
    }
    return masked_checksum(data) == checksum ? append(out, data) : DAMAGED("Snappy");
}

static RESULT decompress_snappy(Str rest, Buf *out)
{
    if (rest.len > 0 && !read_prefix(&rest, STREAM_IDENTIFIER))
        return DAMAGED("Snappy");
    while (rest.len > 0) {
        uint32_t type = 0;
        uint32_t length = 0;
        Str chunk;
        if (!read_little_endian(&rest, 1, &type) || !read_little_endian(&rest, CHUNK_LENGTH_SIZE, &length) ||
            !read_bytes(&rest, length, &chunk))
            return DAMAGED("Snappy");
        if (type < CHUNK_FIRST_SKIPPABLE)
            GUARD(decompress_chunk(type, chunk, out));
    }
    return OK;
}

static RESULT compress_snappy(Str rest, Buf *out)
{
    const size_t room = snappy_max_compressed_length(str_slice(rest, 0, CHUNK_MAX_DATA).len);
    char *block = arena_alloc_raw(out->arena, room);
    ENSURE_ALLOCATED(block);
    buf_add(out, STREAM_IDENTIFIER);
    for (; rest.len > 0; rest = str_from(rest, CHUNK_MAX_DATA)) {
        const Str data = str_slice(rest, 0, CHUNK_MAX_DATA);
        size_t length = room;
        ENSURE(snappy_compress(data.ptr, data.len, block, &length) == SNAPPY_OK, ERR_INTERNAL, "Snappy failed");
        /* Go's reader takes no chunk that is much longer than its data. */
        const bool has_shrunk = length < data.len;
        const Str body = has_shrunk ? str_bytes(block, length) : data;
        buf_add_byte(out, has_shrunk ? CHUNK_COMPRESSED : CHUNK_UNCOMPRESSED);
        add_little_endian(out, CHUNK_CHECKSUM_SIZE + body.len, CHUNK_LENGTH_SIZE);
        add_little_endian(out, masked_checksum(data), CHUNK_CHECKSUM_SIZE);
        buf_add(out, body);
    }
    return OK;
}

Result bao_decompress(Arena *arena, Str value, Str *out)
{
    Buf plain = buf_new(arena);
    ENSURE(!read_if(&value, LETTER_LZW) && !read_if(&value, LETTER_LZ4), ERR_INVALID,
           "the value is compressed with LZW or LZ4, which Coffer does not read");
    if (read_if(&value, BAO_GZIP)) {
        GUARD(run_zlib(false, value, &plain));
        value = buf_str(&plain);
    } else if (read_if(&value, BAO_SNAPPY)) {
        GUARD(decompress_snappy(value, &plain));
        value = buf_str(&plain);
    }
    *out = value;
    return OK;
}

Result bao_compress(Arena *arena, BaoCompression method, Str bytes, Str *out)
{
    Buf value = buf_new(arena);
    buf_add_byte(&value, (char)method);
    GUARD(method == BAO_GZIP ? run_zlib(true, bytes, &value) : compress_snappy(bytes, &value));
    *out = buf_str(&value);
    return arena_check(arena);
}
