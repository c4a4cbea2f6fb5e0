#include "base/os/key_file.h"

#include <utf8proc.h>

#include "base/buf.h"
#include "base/os/file.h"

#define MARK STR("\xef\xbb\xbf")
#define REPLACEMENT_CHARACTER STR("\xef\xbf\xbd")
/* Nobody edits a larger key, and its forms would take much memory. */
#define MAX_EDITED_SIZE 16384

static void add_once(Arena *arena, StrList *forms, Str form)
{
    if (!strlist_has(*forms, form))
        strlist_add(arena, forms, form);
}

static Str with_line_ends(Arena *arena, Str text, Str line_end)
{
    Buf out = buf_new(arena);
    Str line;
    while (str_cut(text, '\n', &line, &text)) {
        buf_add(&out, str_without_suffix(line, STR("\r")));
        buf_add(&out, line_end);
    }
    buf_add(&out, line);
    return buf_str(&out);
}

StrList key_file_text_forms(Arena *arena, Str text)
{
    StrList forms = {0};
    add_once(arena, &forms, text);
    add_once(arena, &forms, with_line_ends(arena, text, STR("\n")));
    add_once(arena, &forms, with_line_ends(arena, text, STR("\r\n")));
    add_once(arena, &forms, with_line_ends(arena, str_trim(text), STR("\n")));
    return forms;
}

static void add_utf16_unit(Buf *out, uint32_t unit, bool is_big_endian)
{
    buf_add_big_endian(out, is_big_endian ? unit : (unit & 0xff) << 8 | unit >> 8, 2);
}

/* `text` is valid UTF-8. */
static Str as_utf16(Arena *arena, Str text, bool is_big_endian)
{
    Buf out = buf_new(arena);
    while (text.len > 0) {
        int32_t decoded = 0;
        text = str_from(text, (size_t)utf8proc_iterate(str_data(text), (utf8proc_ssize_t)text.len, &decoded));
        const uint32_t code_point = (uint32_t)decoded;
        if (code_point > 0xffff)
            add_utf16_unit(&out, 0xd800 + ((code_point - 0x10000) >> 10), is_big_endian);
        add_utf16_unit(&out, code_point > 0xffff ? 0xdc00 + (code_point & 0x3ff) : code_point, is_big_endian);
    }
    return buf_str(&out);
}

static void add_encodings(Arena *arena, StrList *forms, Str text)
{
    add_once(arena, forms, text);
    if (!str_is_utf8(text))
        return;
    add_once(arena, forms, as_utf16(arena, text, false));
    add_once(arena, forms, as_utf16(arena, text, true));
}

/* The text in the bytes, or else the bytes. */
static Str decode(Arena *arena, Str bytes)
{
    Str text;
    if (!failed(file_decode_text(arena, STR("the key"), bytes, &text)))
        return text;
    const Str marked = str_concat(arena, bytes.ptr[0] == '\0' ? STR("\xfe\xff") : STR("\xff\xfe"), bytes);
    return failed(file_decode_text(arena, STR("the key"), marked, &text)) ? bytes : text;
}

StrList key_file_forms(Arena *arena, Str bytes)
{
    StrList forms = {0};
    strlist_add(arena, &forms, bytes);
    if (bytes.len > MAX_EDITED_SIZE)
        return forms;
    const Str whole = decode(arena, bytes);
    const StrList bodies =
        key_file_text_forms(arena, str_without_suffix(str_without_suffix(whole, STR("\n")), STR("\r")));
    const Str line_ends[] = {STR_EMPTY, STR("\n"), STR("\r\n"), STR("\r")};
    STRLIST_EACH (body, bodies) {
        for (size_t i = 0; i < COUNT_OF(line_ends); i++) {
            const Str text = str_concat(arena, *body, line_ends[i]);
            add_encodings(arena, &forms, text);
            add_encodings(arena, &forms, str_concat(arena, MARK, text));
        }
    }
    return forms;
}

static bool is_printable_ascii(Str text)
{
    for (size_t i = 0; i < text.len; i++) {
        if ((text.ptr[i] < ' ' || text.ptr[i] > '~') && !str_has_byte(STR("\t\r\n"), text.ptr[i]))
            return false;
    }
    return true;
}

const char *key_file_damage(Arena *arena, Str bytes)
{
    if (str_starts(bytes, STR("\xff\xfe\0\0")) || str_starts(bytes, STR("\0\0\xfe\xff")))
        return "is UTF-32: save it as UTF-8";
    const Str text = decode(arena, bytes);
    if (text.len != bytes.len && !is_printable_ascii(text))
        return "has a byte-order mark or is UTF-16, which a key of raw bytes does not survive: copy the original again";
    if (str_find(text, REPLACEMENT_CHARACTER) != STR_NOT_FOUND)
        return "was saved as text, which a key of raw bytes does not survive: copy the original again";
    return NULL;
}
