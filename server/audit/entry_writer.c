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

static void write_key(EntryWriter *writer, Str key)
{
    char *place = buf_extend(writer->out, key.len + 3);
    if (place == NULL)
        return;
    place[0] = place[key.len + 1] = '"';
    place[key.len + 2] = ':';
    memcpy(place + 1, key.ptr, key.len);
}

static void end_with(EntryWriter *writer, char bracket)
{
    Buf *out = writer->out;
    if (out->len > 0 && out->ptr[out->len - 1] == ',')
        out->len--;
    buf_add_byte(out, bracket);
    buf_add_byte(out, ',');
}

void entry_writer_open(EntryWriter *writer, Str key)
{
    if (key.len > 0)
        write_key(writer, key);
    buf_add_byte(writer->out, '{');
}

void entry_writer_close(EntryWriter *writer)
{
    end_with(writer, '}');
}

static void write_string(EntryWriter *writer, Str text, bool is_secret)
{
    if (is_secret && !writer->style->format->log_raw) {
        buf_add_byte(writer->out, '"');
        writer->result = failed(writer->result) ? writer->result : add_hash(writer->out, writer->style->hmac, text);
        buf_add_byte(writer->out, '"');
    } else {
        json_write_string(writer->out, text);
    }
    buf_add_byte(writer->out, ',');
}

static void write_text_member(EntryWriter *writer, Str key, Str text, bool is_secret)
{
    if (text.len == 0)
        return;
    write_key(writer, key);
    write_string(writer, text, is_secret);
}

void entry_writer_text(EntryWriter *writer, Str key, Str text)
{
    write_text_member(writer, key, text, false);
}

void entry_writer_secret(EntryWriter *writer, Str key, Str text)
{
    write_text_member(writer, key, text, true);
}

void entry_writer_accessor(EntryWriter *writer, Str key, Str text)
{
    write_text_member(writer, key, text, writer->style->format->hmac_accessor);
}

void entry_writer_int(EntryWriter *writer, Str key, int64_t number)
{
    if (number == 0)
        return;
    write_key(writer, key);
    buf_add_int(writer->out, number);
    buf_add_byte(writer->out, ',');
}

void entry_writer_json(EntryWriter *writer, Str key, const Json *value)
{
    if (json_kind(value) == JSON_NULL ||
        ((value->kind == JSON_ARRAY || value->kind == JSON_OBJECT) && value->count == 0))
        return;
    write_key(writer, key);
    json_write(writer->out, value);
    buf_add_byte(writer->out, ',');
}

void entry_writer_strings(EntryWriter *writer, Str key, StrList strings)
{
    if (strings.count == 0)
        return;
    write_key(writer, key);
    buf_add_byte(writer->out, '[');
    STRLIST_EACH (text, strings)
        write_string(writer, *text, false);
    end_with(writer, ']');
}

void entry_writer_copy(EntryWriter *writer, Str members)
{
    buf_add(writer->out, members);
}

static bool is_listed(const Json *names, Str name)
{
    JSON_EACH_ITEM (item, names) {
        if (str_eq(json_as_str(item), name))
            return true;
    }
    return false;
}

static void write_data(EntryWriter *writer, const Json *value, const Json *plain_keys, bool is_plain)
{
    Time time = 0;
    switch (json_kind(value)) {
    case JSON_STRING:
        write_string(writer, value->text, !is_plain && !time_parse(value->text, &time));
        break;
    case JSON_ARRAY:
        buf_add_byte(writer->out, '[');
        JSON_EACH_ITEM (item, value)
            write_data(writer, item, plain_keys, is_plain);
        end_with(writer, ']');
        break;
    case JSON_OBJECT:
        buf_add_byte(writer->out, '{');
        JSON_EACH_MEMBER (member, value) {
            json_write_string(writer->out, member->key);
            buf_add_byte(writer->out, ':');
            write_data(writer, member->value, plain_keys, is_listed(plain_keys, member->key));
        }
        end_with(writer, '}');
        break;
    default:
        json_write(writer->out, value);
        buf_add_byte(writer->out, ',');
    }
}

void entry_writer_data(EntryWriter *writer, Str key, const Json *data, const Json *plain_keys)
{
    if (json_count(data) == 0)
        return;
    write_key(writer, key);
    write_data(writer, data, plain_keys, false);
}
