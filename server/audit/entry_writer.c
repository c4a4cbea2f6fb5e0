#include "server/audit/entry_writer.h"

#include "base/encoding.h"

#define HASH_PREFIX STR("hmac-sha256:")

static RESULT add_hash(Buf *out, Hmac *hmac, Str text)
{
    uint8_t hash[SHA256_SIZE];
    GUARD(hmac_of(hmac, text, hash));
    buf_add(out, HASH_PREFIX);
    buf_add(out, hex_encode(out->arena, str_bytes(hash, sizeof hash)));
    return OK;
}

Result entry_hash(Arena *arena, Hmac *hmac, Str text, Str *out)
{
    Buf hash = buf_new(arena);
    GUARD(add_hash(&hash, hmac, text));
    *out = buf_str(&hash);
    return arena_check(arena);
}

static void write_key(Pen *pen, Str key)
{
    char *place = buf_extend(pen->out, key.len + 3);
    if (place == NULL)
        return;
    place[0] = place[key.len + 1] = '"';
    place[key.len + 2] = ':';
    memcpy(place + 1, key.ptr, key.len);
}

static void end_with(Pen *pen, char bracket)
{
    Buf *out = pen->out;
    out->len -= out->len > 0 && out->ptr[out->len - 1] == ',';
    buf_add_byte(out, bracket);
    buf_add_byte(out, ',');
}

void pen_open(Pen *pen, Str key)
{
    if (key.len > 0)
        write_key(pen, key);
    buf_add_byte(pen->out, '{');
}

void pen_close(Pen *pen)
{
    end_with(pen, '}');
}

static void write_string(Pen *pen, Str text, bool is_secret)
{
    if (is_secret && !pen->style->format->log_raw) {
        buf_add_byte(pen->out, '"');
        pen->result = failed(pen->result) ? pen->result : add_hash(pen->out, pen->style->hmac, text);
        buf_add_byte(pen->out, '"');
    } else {
        json_write_string(pen->out, text);
    }
    buf_add_byte(pen->out, ',');
}

static void write_text_member(Pen *pen, Str key, Str text, bool is_secret)
{
    if (text.len == 0)
        return;
    write_key(pen, key);
    write_string(pen, text, is_secret);
}

void pen_text(Pen *pen, Str key, Str text)
{
    write_text_member(pen, key, text, false);
}

void pen_secret(Pen *pen, Str key, Str text)
{
    write_text_member(pen, key, text, true);
}

void pen_accessor(Pen *pen, Str key, Str text)
{
    write_text_member(pen, key, text, pen->style->format->hmac_accessor);
}

void pen_int(Pen *pen, Str key, int64_t number)
{
    if (number == 0)
        return;
    write_key(pen, key);
    buf_add_int(pen->out, number);
    buf_add_byte(pen->out, ',');
}

void pen_json(Pen *pen, Str key, const Json *value)
{
    if (json_kind(value) == JSON_NULL || (value->kind >= JSON_ARRAY && value->count == 0))
        return;
    write_key(pen, key);
    json_write(pen->out, value);
    buf_add_byte(pen->out, ',');
}

void pen_strings(Pen *pen, Str key, StrList strings)
{
    if (strings.count == 0)
        return;
    write_key(pen, key);
    buf_add_byte(pen->out, '[');
    STRLIST_EACH (text, strings)
        write_string(pen, *text, false);
    end_with(pen, ']');
}

void pen_copy(Pen *pen, Str members)
{
    buf_add(pen->out, members);
}

static bool is_listed(const Json *names, Str name)
{
    JSON_EACH_ITEM (item, names) {
        if (str_eq(json_as_str(item), name))
            return true;
    }
    return false;
}

static void write_data(Pen *pen, const Json *value, const Json *plain_keys, bool is_plain)
{
    Time time = 0;
    switch (json_kind(value)) {
    case JSON_STRING:
        write_string(pen, value->text, !is_plain && !time_parse(value->text, &time));
        break;
    case JSON_ARRAY:
        buf_add_byte(pen->out, '[');
        JSON_EACH_ITEM (item, value)
            write_data(pen, item, plain_keys, is_plain);
        end_with(pen, ']');
        break;
    case JSON_OBJECT:
        buf_add_byte(pen->out, '{');
        JSON_EACH_MEMBER (member, value) {
            json_write_string(pen->out, member->key);
            buf_add_byte(pen->out, ':');
            write_data(pen, member->value, plain_keys, is_listed(plain_keys, member->key));
        }
        end_with(pen, '}');
        break;
    default:
        json_write(pen->out, value);
        buf_add_byte(pen->out, ',');
    }
}

void pen_data(Pen *pen, Str key, const Json *data, const Json *plain_keys)
{
    if (json_count(data) == 0)
        return;
    write_key(pen, key);
    write_data(pen, data, plain_keys, false);
}
