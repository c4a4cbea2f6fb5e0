#include "base/http1/framing.h"

#include "base/buf.h"
#include "tests/unit/checks.h"

#define ROUNDS 300
#define MAX_REQUESTS 3
#define PICK(choices) (choices)[draw(&seed, COUNT_OF(choices))]

static Arena *arena;
static uint64_t seed;

static void set_up(void)
{
    arena = test_arena();
    seed = 9112;
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(framing, .init = set_up, .fini = tear_down);

/* Pipelined requests, of which the last may be faulty. */
typedef struct {
    Buf bytes;
    size_t ends[MAX_REQUESTS]; /* of the good ones */
    size_t count;
} Stream;

typedef enum {
    NOWHERE,
    IN_REQUEST_LINE,
    IN_HEADERS,
    IN_SIZE_LINE,
    AFTER_DATA,
    IN_TRAILERS,
    PLACE_COUNT
} Place;

static void add(Stream *stream, const char *text)
{
    buf_add(&stream->bytes, str_of(text));
}

/* A body may look like anything. */
static Str random_data(void)
{
    static const char *const PIECES[] = {"\r\n", "\n", "\r", "0\r\n\r\n", "GET / HTTP/1.0\r\n\r\n", "a", "\xff"};
    Str data = str_of(PICK(PIECES));
    for (uint64_t left = draw(&seed, 3); left > 0; left--)
        data = str_concat(arena, data, str_of(PICK(PIECES)));
    return data;
}

static void add_chunks(Stream *stream, Place fault)
{
    static const char *const SIZE_ENDS[] = {"\r\n", " \r\n", ";a\r\n", ";a=b;c\r\n", "; a = \"\\\";\t\" ;b\r\n"};
    static const char *const BAD_SIZE_ENDS[] = {"\n",    "zz\r\n",   "x2\r\n",    " 1\r\n",  "\r\r\n",    "\rx",
                                                ";\r\n", ";a\n\r\n", ";a=\"\r\n", ";a=\r\n", ";a\rb\r\n", " ;a\r\n"};
    static const char *const BAD_DATA_ENDS[] = {"\n", "\r", "", "\r\r\n", "xx", "\r\n\r\n"};
    static const char *const TRAILERS[] = {"\r\n", "A: b\r\n\r\n", "A:\r\nContent-Length: 1\r\n\r\n"};
    static const char *const BAD_TRAILERS[] = {"\n",         "\r\r\n",    "A: b\n\r\n",
                                               "A: b\r\n\n", "A\r\n\r\n", " A: b\r\n\r\n"};
    const uint64_t count = 1 + draw(&seed, 3);
    const uint64_t spoilt = draw(&seed, count);
    for (uint64_t i = 0; i < count; i++) {
        const Str data = random_data();
        add(stream, str_format(arena, draw(&seed, 2) == 0 ? "%zx" : "%016zX", data.len).ptr);
        add(stream, fault == IN_SIZE_LINE && i == spoilt ? PICK(BAD_SIZE_ENDS) : PICK(SIZE_ENDS));
        buf_add(&stream->bytes, data);
        add(stream, fault == AFTER_DATA && i == spoilt ? PICK(BAD_DATA_ENDS) : "\r\n");
    }
    add(stream, "0");
    add(stream, PICK(SIZE_ENDS));
    add(stream, fault == IN_TRAILERS ? PICK(BAD_TRAILERS) : PICK(TRAILERS));
}

static void add_request(Stream *stream, Place fault)
{
    static const char *const LINES[] = {"PUT /a HTTP/1.1\r\n", "\r\nLIST http://a/b HTTP/1.1\r\n", "GET /a HTTP/1.1\n"};
    static const char *const BAD_LINES[] = {"PUT  /a HTTP/1.1\r\n",  "\n\nPUT /a HTTP/1.1\r\n", "PRI * HTTP/2.0\r\n",
                                            "PUT /a\r HTTP/1.1\r\n", "PUT /a HTTP/1.11\r\n",    "PUT /a 1\r\n"};
    static const char *const HEADERS[] = {"", "A: b\r\n", "Content-Lengths: x\n", "Expect: 100-continue \r\n",
                                          "Expect:\n"};
    static const char *const BAD_HEADERS[] = {
        " b\r\n",        "A : b\r\n", "A: b\rc\r\n",           "host: a\r\n",
        "Expect: a\r\n", "\r\r\n",    "content-length: 1\r\n", "TRANSFER-ENCODING: chunked\r\n"};
    add(stream, fault == IN_REQUEST_LINE ? PICK(BAD_LINES) : PICK(LINES));
    add(stream, "Host: a\r\n");
    add(stream, fault == IN_HEADERS ? PICK(BAD_HEADERS) : PICK(HEADERS));
    if (fault >= IN_SIZE_LINE || draw(&seed, 3) == 0) {
        add(stream, "Transfer-Encoding:chunked\t\r\n\r\n");
        add_chunks(stream, fault);
    } else if (fault == IN_HEADERS || draw(&seed, 2) == 0) {
        const Str data = random_data();
        add(stream, str_format(arena, "Content-Length: 0%zu \r\n\r\n%s", data.len, data.ptr).ptr);
    } else {
        add(stream, "\r\n");
    }
}

static Stream random_stream(Place fault)
{
    Stream stream = {.bytes = {.arena = arena}, .count = draw(&seed, MAX_REQUESTS + 1)};
    for (size_t i = 0; i < stream.count; i++) {
        add_request(&stream, NOWHERE);
        stream.ends[i] = stream.bytes.len;
    }
    add_request(&stream, fault == NOWHERE ? IN_REQUEST_LINE : fault);
    if (fault == NOWHERE)
        stream.bytes.len = stream.count > 0 ? stream.ends[stream.count - 1] : 0;
    return stream;
}

static size_t ends_up_to(const Stream *stream, size_t size)
{
    size_t count = 0;
    while (count < stream->count && stream->ends[count] <= size)
        count++;
    return count;
}

/* Feeds `first` bytes, and the rest `step` at a time. Whether each request ends where it should, and no more of them
 * do. */
static bool is_followed(const Stream *stream, bool is_faulty, size_t first, size_t step)
{
    const size_t size = stream->bytes.len;
    char *bytes = (char *)str_copy(arena, buf_str(&stream->bytes)).ptr;
    Framing framing = {0};
    for (size_t from = 0, to = first; from < size && framing.state != FRAMING_FAULTY; from = to, to += step) {
        to = to < size ? to : size;
        const size_t valid = framing_check(&framing, bytes, from, to);
        if (valid < from || (valid == to) == (framing.state == FRAMING_FAULTY) ||
            framing.whole_requests != ends_up_to(stream, valid))
            return false;
    }
    return framing.whole_requests == stream->count && (framing.state == FRAMING_FAULTY) == is_faulty;
}

Test(framing, every_request_ends_in_its_place_and_a_faulty_one_never_however_the_bytes_are_split)
{
    for (size_t round = 0; round < ROUNDS; round++) {
        const Place fault = round % PLACE_COUNT;
        const Stream stream = random_stream(fault);
        const Str text = buf_str(&stream.bytes);
        bool is_right = is_followed(&stream, fault != NOWHERE, 1, 1);
        for (size_t split = 0; split <= text.len; split++)
            is_right = is_right && is_followed(&stream, fault != NOWHERE, split, text.len);
        cr_assert(is_right, "round %zu: %.*s", round, STR_ARG(text));
    }
}

static Framing checked(Str text, bool allows_http2)
{
    Framing framing = {.allows_http2 = allows_http2};
    framing_check(&framing, (char *)str_copy(arena, text).ptr, 0, text.len);
    return framing;
}

Test(framing, headers_that_h2o_would_misread_are_rewritten_at_any_split)
{
    const Str sent =
        STR("PUT / HTTP/1.1\nHost: a \nExpect:a, 100-Continue\t\nTransfer-Encoding:chunked \r\n\r\n0\r\n\r\n"
            "PUT / HTTP/1.0\nexpect: 100-continue\nContent-Length:\t001 \n\n ");
    for (size_t split = 0; split <= sent.len; split++) {
        const Str text = str_copy(arena, sent);
        Framing framing = {0};
        cr_assert_eq(framing_check(&framing, (char *)text.ptr, 0, split), split);
        cr_assert_eq(framing_check(&framing, (char *)text.ptr, split, text.len), text.len);
        assert_str(text,
                   "PUT / HTTP/1.1\nHost: a \nExpect:    100-continue\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"
                   "PUT / HTTP/1.0\nIgnore: 100-continue\nContent-Length:    1\n\n ");
    }
}

Test(framing, a_size_line_and_the_trailers_have_an_exact_limit)
{
    const char *head = "PUT / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n";
    for (int excess = 0; excess <= 1; excess++) {
        const int line = CHUNKS_MAX_LINE + excess - (int)strlen("0;\r\n");
        const int trailer = CHUNKS_MAX_LINE + excess - (int)strlen("A:\r\nB:\r\n\r\n");
        cr_expect_eq(checked(str_format(arena, "%s0;%0*d\r\n\r\n", head, line, 0), false).whole_requests, !excess);
        cr_expect_eq(checked(str_format(arena, "%s0\r\nA:\r\nB:%0*d\r\n\r\n", head, trailer, 0), false).whole_requests,
                     !excess);
    }
}

Test(framing, the_preface_of_http2_ends_the_check_only_where_that_is_allowed)
{
    const Str preface = STR("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    cr_expect_eq(checked(preface, true).state, FRAMING_HTTP2);
    cr_expect_eq(checked(preface, false).state, FRAMING_FAULTY);
}

Test(framing, a_line_whose_start_has_been_taken_away_is_refused)
{
    char bytes[] = "GET / HTTP/1.0\n";
    Framing framing = {0};
    cr_assert_eq(framing_check(&framing, bytes, 0, 5), 5);
    cr_expect_eq(framing_check(&framing, bytes + 5, 0, strlen(bytes + 5)), 0);
}
