/* The encoders extension, and OpenBao's encode_json and decode_json, which answer false where they fail. */
#include <math.h>

#include "base/encoding.h"
#include "policy/cel/eval/functions.h"
#include "policy/cel/number_text.h"

#define MAX_EXACT_INTEGER 0x1p53
#define JSON_MEMORY_PER_BYTE 128 /* more than parsing and converting "[0,0,0" takes */

static CelValue encode_base64(const Call *call)
{
    if (!cel_has_room(call->run, 2 * call->args[0].text.len))
        return CEL_STOPPED;
    return cel_string(base64_encode(call->run->arena, call->args[0].text, BASE64_STANDARD));
}

static CelValue decode_base64(const Call *call)
{
    Str bytes;
    if (!base64_decode(call->run->arena, call->args[0].text, BASE64_STANDARD, &bytes) &&
        !base64_decode(call->run->arena, call->args[0].text, BASE64_UNPADDED, &bytes))
        return CEL_ERROR_OF("illegal base64 data");
    return cel_bytes(bytes);
}

typedef struct {
    Run *run;
    Buf out;
    bool as_protobuf; /* large integers and durations are strings */
} Encoder;

/* Each of these returns false if JSON cannot hold the value or the run has stopped. */

static bool add(Encoder *encoder, const char *text)
{
    return cel_append(encoder->run, &encoder->out, str_of(text));
}

/* Escapes what is special in HTML too, as Go does. */
static bool add_string(Encoder *encoder, Str text)
{
    static const struct {
        Str plain;
        const char *escaped;
    } ESCAPES[] = {{STR_INIT("<"), "\\u003c"},
                   {STR_INIT(">"), "\\u003e"},
                   {STR_INIT("&"), "\\u0026"},
                   {STR_INIT("\u2028"), "\\u2028"},
                   {STR_INIT("\u2029"), "\\u2029"}};

    if (!cel_spend(encoder->run, text.len) || !cel_has_room(encoder->run, 6 * text.len))
        return false;
    Buf quoted = buf_new(encoder->run->arena);
    json_write_string(&quoted, text);
    for (Str rest = buf_str(&quoted); rest.len > 0;) {
        size_t i = 0;
        while (i < COUNT_OF(ESCAPES) && !str_starts(rest, ESCAPES[i].plain))
            i++;
        const bool special = i < COUNT_OF(ESCAPES);
        if (!cel_append(encoder->run, &encoder->out, special ? str_of(ESCAPES[i].escaped) : str_slice(rest, 0, 1)))
            return false;
        rest = str_from(rest, special ? ESCAPES[i].plain.len : 1);
    }
    return true;
}

static bool add_double(Encoder *encoder, double number)
{
    if (!isfinite(number) || !cel_spend(encoder->run, DOUBLE_STEPS))
        return false;
    Buf *out = &encoder->out;
    cel_write_double(out, number, -6, 21);
    if (str_ends(str_slice(buf_str(out), 0, out->len - 1), STR("e-0"))) { /* 1e-07 is 1e-7 here */
        out->len--;
        out->ptr[out->len - 1] = out->ptr[out->len];
    }
    return true;
}

static bool add_scalar(Encoder *encoder, CelValue value)
{
    if (value.kind == CEL_DURATION && !encoder->as_protobuf)
        value.kind = CEL_INT;
    switch (value.kind) {
    case CEL_STRING:
        return add_string(encoder, value.text);
    case CEL_BYTES:
        return cel_spend(encoder->run, value.text.len) &&
               add_string(encoder, base64_encode(encoder->run->arena, value.text, BASE64_STANDARD));
    case CEL_DOUBLE:
        return add_double(encoder, value.real);
    case CEL_TYPE:
    case CEL_MESSAGE:
        return false;
    default:
        break;
    }
    const Str text = cel_scalar_text(encoder->run, &value, false);
    const bool inexact = cel_is_number(value.kind) && fabs(cel_as_double(&value)) >= MAX_EXACT_INTEGER;
    if (value.kind == CEL_TIMESTAMP || value.kind == CEL_DURATION || (inexact && encoder->as_protobuf))
        return add_string(encoder, text);
    return cel_has_room(encoder->run, 0) && cel_append(encoder->run, &encoder->out, text);
}

static bool add_value(Encoder *encoder, const CelValue *value);

static bool add_list(Encoder *encoder, const CelValue *list)
{
    add(encoder, "[");
    for (size_t i = 0; i < list->list.count; i++) {
        if ((i > 0 && !add(encoder, ",")) || !add_value(encoder, &list->list.items[i]))
            return false;
    }
    return add(encoder, "]");
}

static bool add_map(Encoder *encoder, const CelValue *map)
{
    const CelValue sorted = cel_sorted_entries(encoder->run, map);
    if (sorted.kind != CEL_MAP)
        return false;
    add(encoder, "{");
    for (size_t i = 0; i < sorted.map.count; i++) {
        const CelEntry *entry = &sorted.map.entries[i];
        if (map->map.entries[i].key.kind != CEL_STRING || (i > 0 && !add(encoder, ",")) ||
            !add_string(encoder, entry->key.text) || !add(encoder, ":") || !add_value(encoder, &entry->value))
            return false;
    }
    return add(encoder, "}");
}

static bool add_value(Encoder *encoder, const CelValue *value)
{
    if (value->kind != CEL_LIST && value->kind != CEL_MAP && value->kind != CEL_OPTIONAL)
        return add_scalar(encoder, *value);
    if (!cel_descend(encoder->run))
        return false;
    bool added;
    if (value->kind == CEL_OPTIONAL)
        added = value->optional != NULL && add_value(encoder, value->optional);
    else
        added = value->kind == CEL_LIST ? add_list(encoder, value) : add_map(encoder, value);
    cel_ascend(encoder->run);
    return added;
}

static CelValue json_encode(const Call *call)
{
    Encoder encoder = {.run = call->run, .out = buf_new(call->run->arena), .as_protobuf = true};
    if (!add_value(&encoder, &call->args[0]))
        return CEL_ERROR_OF("the value cannot be written as JSON");
    return cel_string(buf_str(&encoder.out));
}

static CelValue encode_json(const Call *call)
{
    Encoder encoder = {.run = call->run, .out = buf_new(call->run->arena)};
    if (call->args[0].kind != CEL_MAP || !add_value(&encoder, &call->args[0]))
        return cel_bool(false);
    return cel_string(buf_str(&encoder.out));
}

static CelValue decode_json(const Call *call)
{
    const Str text = call->args[0].text;
    if (!cel_spend(call->run, 2 * text.len) || !cel_has_room(call->run, JSON_MEMORY_PER_BYTE * text.len))
        return CEL_STOPPED;
    const Json *json;
    CelValue value;
    if (failed(json_parse(call->run->arena, text, NULL, &json)) ||
        failed(cel_from_json(call->run->arena, json, &value)))
        return cel_bool(false);
    return value;
}

const Overload CEL_ENCODER_FUNCTIONS[] = {
    {"base64.encode", GLOBAL, {T_BYTES}, T_STRING, encode_base64},
    {"base64.decode", GLOBAL, {T_STRING}, T_BYTES, decode_base64},
    {"json.encode", GLOBAL, {T_DYN}, T_STRING, json_encode},
    {"encode_json", EITHER, {T_DYN}, T_DYN, encode_json},
    {"decode_json", EITHER, {T_STRING}, T_DYN, decode_json},
    {0},
};
