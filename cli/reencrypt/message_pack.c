#include "cli/reencrypt/message_pack.h"

#include "base/reader.h"

#define STRING_8 0xD9

typedef enum {
    ITEM_SCALAR,
    ITEM_BYTES,
    ITEM_EXTENSION, /* has a type byte before its contents; Ruby's symbols are of this kind */
    ITEM_MAP,
} ItemKind;

typedef struct {
    ItemKind kind;
    uint64_t count; /* of bytes, or of a map's members */
    Str contents;
} Item;

/* What an item's first byte says. Arrays have no row, since no message holds one. */
static const struct {
    uint8_t first;
    uint8_t last;
    ItemKind kind;
    enum {
        NO_COUNT,
        IN_THE_BYTE,
        WIDTH_DOUBLES,
        COUNT_DOUBLES
    } rule; /* doubles from `base` along the row */
    unsigned base;
} FORMS[] = {
    {0x00, 0x7F, ITEM_SCALAR, NO_COUNT},
    {0x80, 0x8F, ITEM_MAP, IN_THE_BYTE},
    {0xA0, 0xBF, ITEM_BYTES, IN_THE_BYTE},
    {0xC0, 0xC3, ITEM_SCALAR, NO_COUNT},
    {0xC4, 0xC6, ITEM_BYTES, WIDTH_DOUBLES, 1},
    {0xC7, 0xC9, ITEM_EXTENSION, WIDTH_DOUBLES, 1},
    {0xCA, 0xCB, ITEM_SCALAR, COUNT_DOUBLES, 4},
    {0xCC, 0xCF, ITEM_SCALAR, COUNT_DOUBLES, 1},
    {0xD0, 0xD3, ITEM_SCALAR, COUNT_DOUBLES, 1},
    {0xD4, 0xD8, ITEM_EXTENSION, COUNT_DOUBLES, 1},
    {STRING_8, 0xDB, ITEM_BYTES, WIDTH_DOUBLES, 1},
    {0xDE, 0xDF, ITEM_MAP, WIDTH_DOUBLES, 2},
    {0xE0, 0xFF, ITEM_SCALAR, NO_COUNT},
};

/* Of a map it reads only the head. */
static bool read_item(Str *rest, Item *out)
{
    uint64_t byte = 0;
    if (!read_big_endian(rest, 1, &byte))
        return false;
    size_t row = 0;
    while (FORMS[row].last < byte)
        row++;
    if (byte < FORMS[row].first)
        return false;
    const uint64_t step = byte - FORMS[row].first;
    *out = (Item){.kind = FORMS[row].kind, .count = FORMS[row].rule == IN_THE_BYTE ? step : 0};
    if (FORMS[row].rule == COUNT_DOUBLES)
        out->count = (uint64_t)FORMS[row].base << step;
    if (FORMS[row].rule == WIDTH_DOUBLES && !read_big_endian(rest, (size_t)FORMS[row].base << step, &out->count))
        return false;
    if (out->kind == ITEM_EXTENSION && !read_big_endian(rest, 1, &byte))
        return false;
    return out->kind == ITEM_MAP || read_bytes(rest, out->count, &out->contents);
}

static bool read_headers(Str *rest, uint64_t count, PackedHeaders *out)
{
    for (uint64_t i = 0; i < count; i++) {
        Item name;
        Item value;
        if (!read_item(rest, &name))
            return false;
        const Str start = *rest;
        if (!read_item(rest, &value) || value.kind == ITEM_MAP)
            return false;
        if (str_is(name.contents, "i"))
            out->key_id = value.contents;
        if (str_is(name.contents, "k")) {
            out->wrapped_key = value.contents;
            out->wrapped_key_item = str_slice(start, 0, start.len - rest->len);
        }
    }
    return true;
}

bool message_pack_read(Str bytes, PackedHeaders *out)
{
    *out = (PackedHeaders){0};
    Str rest = str_without_prefix(bytes, MESSAGE_PACK_SIGNATURE);
    Item message;
    if (!read_item(&rest, &message) || message.kind != ITEM_MAP)
        return false;
    for (uint64_t i = 0; i < message.count; i++) {
        Item name;
        Item value;
        if (!read_item(&rest, &name) || !read_item(&rest, &value))
            return false;
        if (value.kind == ITEM_MAP && !(str_is(name.contents, "h") && read_headers(&rest, value.count, out)))
            return false;
    }
    return rest.len == 0;
}

void message_pack_add_string(Buf *out, Str text)
{
    const unsigned step = (text.len > UINT8_MAX) + (text.len > UINT16_MAX);
    buf_add_big_endian(out, STRING_8 + step, 1);
    buf_add_big_endian(out, text.len, (size_t)1 << step);
    buf_add(out, text);
}
