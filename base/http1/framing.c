#include "base/http1/framing.h"

#include "base/http1/syntax.h"

#define CONTINUE "100-continue"

static void refuse_with(Framing *framing, int status, const char *fault)
{
    framing->state = FRAMING_FAULTY;
    framing->status = status;
    framing->fault = fault;
}

static void refuse(Framing *framing, const char *fault)
{
    refuse_with(framing, 400, fault);
}

static void end_request(Framing *framing)
{
    framing->state = FRAMING_REQUEST_LINE;
    framing->request = (FramedRequest){0};
    framing->whole_requests++;
}

/* The length of the token that starts the line, if `separator` follows it; else 0. */
static size_t token_before(Str line, char separator)
{
    size_t length = 0;
    while (length < line.len && line.ptr[length] != separator && is_token_byte(line.ptr[length]))
        length++;
    return length < line.len && line.ptr[length] == separator ? length : 0;
}

static bool is_target(Str target)
{
    return str_starts(target, STR("/")) || str_eq(target, STR("*")) || str_find(target, STR("://")) != STR_NOT_FOUND;
}

static bool is_http_1(Str version)
{
    const Str minor = str_without_prefix(version, STR("HTTP/1."));
    return minor.len == 1 && version.len > 1 && minor.ptr[0] >= '0' && minor.ptr[0] <= '9';
}

static void check_request_line(Framing *framing, Str line)
{
    const size_t method_length = token_before(line, ' ');
    Str target;
    Str version;
    str_cut(str_from(line, method_length + 1), ' ', &target, &version);
    if (method_length > 0 && is_target(target) && is_http_1(version)) {
        framing->request.is_http_1_0 = str_eq(version, STR("HTTP/1.0"));
        framing->state = FRAMING_HEADERS;
    } else if (line.len == 0 && !framing->request.follows_empty_line) {
        framing->request.follows_empty_line = true; /* some clients send one after a body */
    } else if (framing->allows_http2 && str_eq(line, STR("PRI * HTTP/2.0"))) {
        framing->state = FRAMING_HTTP2;
    } else {
        refuse(framing, "the request line is malformed, or its version is not HTTP/1");
    }
}

/* A line of the head that may be rewritten. */
typedef struct {
    char *name;
    char *after_colon;
    size_t room; /* from there to the line's end */
    Str value;
} Field;

/* h2o skips blanks before a value, but takes those after it as a part of it. */
static void set_value(Field field, Str value)
{
    memmove(field.after_colon + field.room - value.len, value.ptr, value.len);
    memset(field.after_colon, ' ', field.room - value.len);
}

static void check_host(Framing *framing, Field field)
{
    if (framing->request.has_host)
        refuse(framing, "the Host header is given more than once");
    framing->request.has_host = true;
    for (size_t i = 0; i < field.value.len; i++)
        if (!is_letter_or_digit(field.value.ptr[i]) && !str_has_byte(STR(".-:[]_~%!$&'()*+,;="), field.value.ptr[i]))
            refuse(framing, "the Host header is malformed");
}

static void check_content_length(Framing *framing, Field field)
{
    Str digits = field.value;
    while (digits.len > 1 && digits.ptr[0] == '0') /* h2o reads only so many */
        digits = str_from(digits, 1);
    int64_t length = 0;
    if (framing->request.has_length) {
        refuse(framing, "the length of the body is given more than once");
    } else if (!str_to_int(digits, &length) || !is_letter_or_digit(digits.ptr[0])) {
        refuse(framing, "the Content-Length is not a number of bytes");
    } else {
        framing->request.has_length = true;
        framing->request.body_left = (uint64_t)length;
        set_value(field, digits);
    }
}

static void check_transfer_encoding(Framing *framing, Field field)
{
    if (framing->request.has_length) {
        refuse(framing, "the length of the body is given more than once");
    } else if (framing->request.is_http_1_0) {
        refuse(framing, "HTTP/1.0 has no Transfer-Encoding");
    } else if (!str_eq_fold(field.value, STR("chunked"))) {
        refuse(framing, "the only Transfer-Encoding that is understood is chunked");
    } else {
        framing->request.has_length = true;
        framing->request.is_chunked = true;
        set_value(field, field.value);
    }
}

static void check_expect(Framing *framing, Field field)
{
    static const char UNKNOWN_NAME[sizeof("Expect") - 1] = {'I', 'g', 'n', 'o', 'r', 'e'};
    if (field.value.len > 0 && !list_has_token(field.value, STR(CONTINUE)))
        refuse_with(framing, 417, "the only Expect header that is understood is " CONTINUE);
    else if (field.value.len == 0 || framing->request.is_http_1_0)
        memcpy(field.name, UNKNOWN_NAME, sizeof(UNKNOWN_NAME));
    else
        set_value(field, STR(CONTINUE));
}

static void check_trailer(Framing *framing, Field field)
{
    if (list_has_token(field.value, STR("content-length")) || list_has_token(field.value, STR("transfer-encoding")) ||
        list_has_token(field.value, STR("trailer")))
        framing->request.announces_framing_trailer = true;
}

static const struct {
    Str name;
    void (*check)(Framing *framing, Field field);
} FRAMING_FIELDS[] = {
    {STR_INIT("host"), check_host},
    {STR_INIT("content-length"), check_content_length},
    {STR_INIT("transfer-encoding"), check_transfer_encoding},
    {STR_INIT("expect"), check_expect},
    {STR_INIT("trailer"), check_trailer},
};

static void check_header(Framing *framing, char *start, size_t length)
{
    const Str line = {start, length};
    const Str name = {start, token_before(line, ':')};
    if (name.len == 0) {
        refuse(framing, is_blank(start[0]) ? "a header is folded over several lines"
                                           : "a header's name is malformed, or no colon follows it at once");
        return;
    }
    for (size_t i = 0; i < COUNT_OF(FRAMING_FIELDS); i++) {
        if (name.len != FRAMING_FIELDS[i].name.len || !str_eq_fold(name, FRAMING_FIELDS[i].name))
            continue;
        const Str rest = str_from(line, name.len + 1);
        FRAMING_FIELDS[i].check(framing, (Field){start, start + name.len + 1, rest.len, without_blanks(rest)});
    }
}

static void end_head(Framing *framing)
{
    const FramedRequest *request = &framing->request;
    if (!request->has_host && !request->is_http_1_0)
        refuse(framing, "the Host header is missing");
    else if (request->is_chunked && request->announces_framing_trailer)
        refuse(framing, "a trailer may not be Content-Length, Transfer-Encoding or Trailer");
    else if (request->is_chunked)
        framing->state = FRAMING_CHUNKS;
    else if (request->body_left > 0)
        framing->state = FRAMING_BODY;
    else
        end_request(framing);
}

/* In a head, though not in chunks, a bare LF ends a line too: RFC 9112 allows that, and OpenBao does it. */
static void check_line(Framing *framing, char *start, size_t length)
{
    if (length > 0 && start[length - 1] == '\r')
        length--;
    if (memchr(start, '\r', length) != NULL)
        refuse(framing, "the head of the request has a CR that no LF follows");
    else if (framing->state == FRAMING_REQUEST_LINE)
        check_request_line(framing, (Str){start, length});
    else if (length > 0)
        check_header(framing, start, length);
    else
        end_head(framing);
}

/* Each of these returns how many of the bytes it has accepted. */

static size_t take_line(Framing *framing, char *bytes, size_t count)
{
    const char *end = memchr(bytes, '\n', count);
    if (end == NULL) {
        framing->line_length += count;
        return count;
    }
    char *start = bytes - framing->line_length;
    framing->line_length = 0;
    check_line(framing, start, (size_t)(end - start));
    return framing->state == FRAMING_FAULTY ? 0 : (size_t)(end + 1 - bytes);
}

static size_t take_body(Framing *framing, size_t count)
{
    const size_t taken = framing->request.body_left < count ? (size_t)framing->request.body_left : count;
    framing->request.body_left -= taken;
    if (framing->request.body_left == 0)
        end_request(framing);
    return taken;
}

static size_t take_chunks(Framing *framing, Str bytes)
{
    Chunks *chunks = &framing->request.chunks;
    const size_t taken = chunks_check(chunks, bytes);
    if (chunks_have_ended(chunks))
        end_request(framing);
    else if (taken < bytes.len)
        refuse(framing, chunks_fault(chunks));
    return taken;
}

size_t framing_check(Framing *framing, char *bytes, size_t from, size_t size)
{
    size_t at = from;
    if (framing->line_length > from)
        refuse(framing, "the start of a line is gone");
    while (at < size) {
        switch (framing->state) {
        case FRAMING_REQUEST_LINE:
        case FRAMING_HEADERS:
            at += take_line(framing, bytes + at, size - at);
            break;
        case FRAMING_BODY:
            at += take_body(framing, size - at);
            break;
        case FRAMING_CHUNKS:
            at += take_chunks(framing, (Str){bytes + at, size - at});
            break;
        case FRAMING_HTTP2:
            return size;
        case FRAMING_FAULTY:
            return at;
        }
    }
    return at;
}
