#include "cli/reencrypt/transit_key.h"

/* Keeps a call within the 1,000 strings that OpenBao lets a body have. */
#define ITEMS_IN_A_CALL 240

/* `out` gets the reply's data. */
static RESULT call(const RemoteKey *key, Arena *arena, const char *verb, const char *suffix, const Json *body,
                   const Json **out)
{
    const Str path = str_format(arena, "%.*s/%s/%.*s%s", STR_ARG(key->mount), verb, STR_ARG(key->name), suffix);
    GUARD(client_call(key->client, arena, body != NULL ? "POST" : "GET", path, body, out));
    *out = json_get(*out, "data");
    return OK;
}

Result remote_key_refresh(RemoteKey *key, Arena *arena)
{
    const Json *data = NULL;
    const Result read = call(key, arena, "keys", "", NULL, &data);
    ENSURE(read.kind != ERR_NOT_FOUND, ERR_INVALID, "there is no key \"%.*s\" in the mount \"%.*s\"",
           STR_ARG(key->name), STR_ARG(key->mount));
    GUARD(read);
    ENSURE(json_get_bool(data, "supports_encryption"), ERR_INVALID, "the key does not encrypt");
    ENSURE(json_get_bool(data, "derived") == (key->context.len > 0), ERR_INVALID,
           "a derived key needs -context, and no other takes it");
    key->latest = json_get_int(data, "latest_version");
    key->newest = json_get(data, "staged_version") != NULL ? json_get_int(data, "staged_version") : key->latest;
    return OK;
}

static RESULT rewrap_batch(const RemoteKey *key, Arena *arena, StrList ciphertexts, Json *results)
{
    Json *items = json_new_array(arena);
    STRLIST_EACH (ciphertext, ciphertexts) {
        Json *item = json_new_object(arena);
        json_set_str(item, "ciphertext", *ciphertext);
        if (key->context.len > 0)
            json_set_str(item, "context", key->context);
        json_push(items, item);
    }
    Json *body = json_new_object(arena);
    json_set(body, "batch_input", items);
    const Json *data = NULL;
    GUARD(call(key, arena, "rewrap", "", body, &data));
    const Json *answers = json_get(data, "batch_results");
    ENSURE(json_kind(answers) == JSON_ARRAY && json_count(answers) == ciphertexts.count, ERR_INVALID,
           "the server's reply does not match the batch");
    JSON_EACH_ITEM (answer, answers)
        json_push(results, answer);
    return arena_check(arena);
}

Result remote_key_rewrap(const RemoteKey *key, Arena *arena, StrList ciphertexts, const Json **out)
{
    Json *results = json_new_array(arena);
    Json *too_large = json_new_object(arena);
    json_set_str(too_large, "error", STR("it is larger than a request to the server may be"));
    for (size_t size = ITEMS_IN_A_CALL; json_count(results) < ciphertexts.count;) {
        const size_t left = ciphertexts.count - json_count(results);
        const StrList batch = {.items = ciphertexts.items + json_count(results), .count = left < size ? left : size};
        const Result result = rewrap_batch(key, arena, batch, results);
        if (result.kind != ERR_TOO_LARGE)
            GUARD(result);
        else if (batch.count > 1)
            size = batch.count / 2;
        else
            json_push(results, too_large);
        GUARD(arena_check(arena));
    }
    *out = results;
    return OK;
}

Result remote_key_report(const RemoteKey *key, Arena *arena, Str source, const Json *rows, const Json **out)
{
    Json *body = json_new_object(arena);
    json_set_str(body, "source", source);
    json_set(body, "rows", rows);
    *out = NULL;
    const Result result = call(key, arena, "keys", "/usage", body, out);
    return result.kind == ERR_NOT_FOUND ? OK : result;
}

Result remote_key_report_progress(const RemoteKey *key, Arena *arena, Str source, const Progress *progress,
                                  bool is_finished)
{
    Json *body = json_new_object(arena);
    json_set_str(body, "source", source);
    json_set_int(body, "version", key->latest);
    json_set_bool(body, "finished", is_finished);
    json_set_int(body, "rows_done", progress->done);
    if (progress->total > 0)
        json_set_int(body, "rows_total", progress->total);
    const double spent = (double)(clock_monotonic() - progress->started) / SECOND;
    const int64_t gone = progress->done - progress->done_at_start;
    const int64_t left = progress->total - progress->done;
    if (!is_finished && gone > 0 && left > 0)
        json_set_int(body, "seconds_left", (int64_t)(spent / (double)gone * (double)left) + 1);
    const Json *data = NULL;
    return call(key, arena, "keys", "/usage", body, &data);
}
