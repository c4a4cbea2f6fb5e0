/* The bytes of an HTTP/1 connection. */
#include "base/http1/framing.h"

#include <sys/types.h>

#include "tests/fuzz/fuzz.h"

/* The parser inside h2o, which exports it without a header. */
typedef struct {
    Str name;
    Str value;
} PicoHeader;

int phr_parse_request(const char *bytes, size_t size, const char **method, size_t *method_len, const char **path,
                      size_t *path_len, int *minor_version, PicoHeader *headers, size_t *count, size_t last_size);

typedef struct {
    size_t left_in_chunk;
    char takes_trailers;
    char private_state[55];
} PicoDecoder;

ssize_t phr_decode_chunked(PicoDecoder *decoder, char *bytes, size_t *size);

void fuzz_prepare(Arena *arena)
{
    static const char *const SEEDS[] = {
        "GET /a HTTP/1.1\r\nHost: [::1]:1\r\nA: b\r\n\r\n\r\nGET http://a/ HTTP/1.0\nExpect: 100-continue\n\n",
        "PUT /a HTTP/1.1\r\nHost: a\r\nExpect: a, 100-continue\r\nContent-Length: 02 \r\n\r\n{}PRI * HTTP/2.0\r\n",
        ("PUT /a HTTP/1.1\r\nHost: a\r\nTrailer: A\r\nTransfer-Encoding: chunked \r\n\r\n"
         "1 \r\n{\r\n01;a ;b = c;d=\"\\\"\"\r\n}\r\n0\r\nA: b\r\n\r\n"),
    };
    for (size_t i = 0; i < COUNT_OF(SEEDS); i++)
        add_seed(arena, str_of(SEEDS[i]));
}

/* h2o may refuse a head that was accepted, but must not find another end of it, or another kind of body. */
static void check_head_against_h2o(Str head, const Framing *framing)
{
    PicoHeader headers[100];
    size_t count = COUNT_OF(headers);
    Str method;
    Str path;
    int minor = 0;
    const int length = phr_parse_request(head.ptr, head.len, &method.ptr, &method.len, &path.ptr, &path.len, &minor,
                                         headers, &count, 0);
    if (length == -1)
        return;
    CHECK((size_t)length == head.len);
    bool is_chunked = false;
    int64_t body_length = 0;
    for (size_t i = 0; i < count; i++) {
        CHECK(headers[i].name.len > 0);
        if (str_eq_fold(headers[i].name, STR("transfer-encoding"))) {
            CHECK(str_eq_fold(headers[i].value, STR("chunked")) && !is_chunked);
            is_chunked = true;
        }
        if (str_eq_fold(headers[i].name, STR("content-length")))
            CHECK(str_to_int(headers[i].value, &body_length));
    }
    CHECK(is_chunked == framing->request.is_chunked && (uint64_t)body_length == framing->request.body_left);
}

static void check_chunks_against_h2o(Arena *arena, Str body)
{
    size_t size = body.len;
    CHECK(phr_decode_chunked(&(PicoDecoder){.takes_trailers = 1}, (char *)exact_copy(arena, body).ptr, &size) == 0);
}

void fuzz_one(Arena *arena, Str input)
{
    const Str whole = exact_copy(arena, input);
    Framing at_once = {.allows_http2 = input.len % 2 == 0};
    const size_t valid = framing_check(&at_once, (char *)whole.ptr, 0, whole.len);
    CHECK((valid < whole.len) == (at_once.state == FRAMING_FAULTY));

    const Str split = exact_copy(arena, input);
    Framing by_bytes = {.allows_http2 = at_once.allows_http2};
    for (size_t at = 0, start = 0, body_start = 0; at < split.len && by_bytes.state != FRAMING_FAULTY; at++) {
        const Framing before = by_bytes;
        framing_check(&by_bytes, (char *)split.ptr, at, at + 1);
        if (before.state == FRAMING_HEADERS && by_bytes.state != FRAMING_HEADERS && by_bytes.state != FRAMING_FAULTY)
            check_head_against_h2o(str_slice(split, start, at + 1), &by_bytes);
        if (before.state == FRAMING_HEADERS)
            body_start = at + 1;
        if (by_bytes.whole_requests > before.whole_requests) {
            if (before.state == FRAMING_CHUNKS)
                check_chunks_against_h2o(arena, str_slice(split, body_start, at + 1));
            start = at + 1;
            CHECK(start <= valid);
        }
    }
    CHECK(by_bytes.state == at_once.state && by_bytes.whole_requests == at_once.whole_requests);
    CHECK(by_bytes.fault == at_once.fault && str_eq(split, whole));
}
