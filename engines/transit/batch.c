#include "engines/transit/batch.h"

#include "base/encoding.h"

#define ITEMS_ON_A_LOOP 16
#define MAX_ITEMS 100000

static RESULT convert_item(Arena *arena, const Field *fields, const Json *item, Json *out)
{
    ENSURE(json_kind(item) == JSON_OBJECT, ERR_INVALID, "expected an object");
    for (const Field *field = fields; field->name != NULL; field++) {
        const Json *value = json_get(item, field->name);
        if (json_kind(value) == JSON_NULL)
            continue;
        GUARD(field_convert(arena, field, value, &value));
        json_append(out, str_of(field->name), value);
    }
    json_append(out, STR("reference"), json_new_str(arena, json_get_str(item, "reference")));
    return OK;
}

Result batch_open(const Request *request, const Field *item_fields, Batch *out)
{
    const Json *input = field_get(request, "batch_input");
    Json *items = json_new_array(request->arena);
    *out = (Batch){request, items, input == NULL};
    if (input == NULL) {
        json_push(items, request->fields);
        return arena_check(request->arena);
    }
    ENSURE_WRAPPED(json_kind(input) == JSON_ARRAY, ERR_INVALID, "failed to parse batch input: expected a list");
    ENSURE(json_count(input) > 0, ERR_INVALID, "missing batch input to process");
    ENSURE(json_count(input) <= MAX_ITEMS, ERR_INVALID, "a batch may have at most %d items", MAX_ITEMS);
    if (json_count(input) > ITEMS_ON_A_LOOP)
        GUARD(txn_require_blocking(request->txn));
    for (size_t i = 0; i < json_count(input); i++) {
        Json *item = json_new_object(request->arena);
        GUARD(error_wrapped(error_context(convert_item(request->arena, item_fields, json_at(input, i), item),
                                          "failed to parse batch input: item %zu", i)));
        json_push(items, item);
    }
    return arena_check(request->arena);
}

Result batch_run(const Batch *batch, BatchStep step, const void *job, Response *response, size_t *failures)
{
    Arena *arena = batch->request->arena;
    Json *data = response_data(batch->request, response);
    if (batch->is_single)
        return step(batch, job, json_at(batch->items, 0), data);

    Json *results = json_new_array(arena);
    JSON_EACH_ITEM (item, batch->items) {
        Json *result = json_new_object(arena);
        const Result done = step(batch, job, item, result);
        if (done.kind != ERR_INVALID) {
            GUARD(done);
        } else {
            json_set_str(result, "error", str_copy(arena, str_of(error_message())));
            if (failures != NULL)
                ++*failures;
        }
        json_set(result, "reference", json_get(item, "reference"));
        json_push(results, result);
    }
    json_set(data, "batch_results", results);
    return OK;
}

Result batch_bytes(Arena *arena, const Json *item, const char *name, Str *out)
{
    ENSURE(base64_decode(arena, json_get_str(item, name), BASE64_STANDARD, out), ERR_INVALID,
           "unable to decode %s as base64", name);
    return OK;
}

Result batch_bulk_bytes(Arena *arena, const Json *item, const char *name, Str *out)
{
    ENSURE(base64_decode_vartime(arena, json_get_str(item, name), BASE64_STANDARD, out), ERR_INVALID,
           "unable to decode %s as base64", name);
    return OK;
}
