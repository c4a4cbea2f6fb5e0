/* AWS Signature Version 4. libcurl 7.88 can sign too, but only with credentials that it copies and never wipes. */
#include <stdlib.h>
#include <time.h>

#include "base/crypto/crypto.h"
#include "base/encoding.h"
#include "seal/kms/aws/client.h"

#define ADDED_HEADERS 4

static RESULT hex_sha256(Arena *arena, Str data, Str *out)
{
    uint8_t digest[SHA256_SIZE];
    GUARD(sha256(data, digest));
    *out = hex_encode(arena, str_bytes(digest, sizeof digest));
    return OK;
}

static RESULT format_time(Arena *arena, Time now, Str *out)
{
    const time_t seconds = now / SECOND;
    struct tm parts;
    char text[32];
    ENSURE(gmtime_r(&seconds, &parts) != NULL && strftime(text, sizeof text, "%Y%m%dT%H%M%SZ", &parts) > 0,
           ERR_INTERNAL, "the clock is out of range");
    *out = str_copy(arena, str_of(text));
    return OK;
}

static int by_name(const void *a, const void *b)
{
    return str_compare(((const HttpHeader *)a)->name, ((const HttpHeader *)b)->name);
}

/* The key is derived through each part of the scope in turn, and then signs the text. */
static RESULT sign_text(Arena *arena, Str secret, Str scope, Str text, Str *out)
{
    StrList steps = strlist_split(arena, scope, '/');
    strlist_add(arena, &steps, text);
    Str key = str_concat(arena, STR("AWS4"), secret);
    STRLIST_EACH (step, steps) {
        uint8_t *next = ARENA_ARRAY(arena, uint8_t, SHA256_SIZE);
        ENSURE_ALLOCATED(next);
        GUARD(hmac_sha256(key, *step, next));
        key = str_bytes(next, SHA256_SIZE);
    }
    *out = hex_encode(arena, key);
    return OK;
}

/* `names` are those of the headers, between semicolons. */
static RESULT hash_request(Arena *arena, const HttpCall *request, Str path, Str *names, Str *out)
{
    Buf canonical = buf_new(arena);
    StrList signed_names = {0};
    buf_format(&canonical, "POST\n/%.*s\n\n", STR_ARG(path));
    for (const HttpHeader *header = request->headers; header < request->headers + request->header_count; header++) {
        buf_format(&canonical, "%.*s:%.*s\n", STR_ARG(header->name), STR_ARG(header->value));
        strlist_add(arena, &signed_names, header->name);
    }
    *names = strlist_join(arena, signed_names, STR(";"));
    Str body_hash;
    GUARD(hex_sha256(arena, request->body, &body_hash));
    buf_format(&canonical, "\n%.*s\n%.*s", STR_ARG(*names), STR_ARG(body_hash));
    return hex_sha256(arena, buf_str(&canonical), out);
}

Result aws_sign(Arena *arena, const Json *credentials, const char *service, Time now, HttpCall *request)
{
    Str host;
    Str path;
    Str stamp;
    str_cut(str_from(request->url, str_find(request->url, STR("://")) + 3), '/', &host, &path);
    GUARD(format_time(arena, now, &stamp));

    HttpHeader *headers = ARENA_ARRAY(arena, HttpHeader, request->header_count + ADDED_HEADERS);
    ENSURE_ALLOCATED(headers);
    size_t count = 0;
    for (; count < request->header_count; count++)
        headers[count] = (HttpHeader){str_lower(arena, request->headers[count].name), request->headers[count].value};
    headers[count++] = (HttpHeader){STR("host"), host};
    headers[count++] = (HttpHeader){STR("x-amz-date"), stamp};
    if (json_get_str(credentials, "SessionToken").len > 0)
        headers[count++] = (HttpHeader){STR("x-amz-security-token"), json_get_str(credentials, "SessionToken")};
    qsort(headers, count, sizeof *headers, by_name);
    request->headers = headers;
    request->header_count = count;

    Str names;
    Str hash;
    Str signature;
    GUARD(hash_request(arena, request, path, &names, &hash));
    const Str region = json_get_str(credentials, "Region");
    const Str scope = str_format(arena, "%.8s/%.*s/%s/aws4_request", stamp.ptr, STR_ARG(region), service);
    const Str text = str_format(arena, "AWS4-HMAC-SHA256\n%s\n%s\n%s", stamp.ptr, scope.ptr, hash.ptr);
    GUARD(sign_text(arena, json_get_str(credentials, "SecretAccessKey"), scope, text, &signature));
    const Str id = json_get_str(credentials, "AccessKeyId");
    headers[request->header_count++] = (HttpHeader){
        STR("Authorization"),
        str_format(arena, "AWS4-HMAC-SHA256 Credential=%.*s/%s, SignedHeaders=%s, Signature=%s", STR_ARG(id), scope.ptr,
                   names.ptr, signature.ptr),
    };
    return arena_check(arena);
}
