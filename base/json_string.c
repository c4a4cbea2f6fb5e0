#include "base/json_string.h"

#include "base/reader.h"

static const char SPECIAL[] = "\"\\\n\r\t";
static const char ESCAPED[] = "\"\\nrt";

/* Its place in those two, or STR_NOT_FOUND. */
static size_t short_escape_of(uint32_t code_point)
{
    return code_point < 0x80 ? str_find_byte(str_of(SPECIAL), (char)code_point) : STR_NOT_FOUND;
}

/* Writes the first character of `rest`, which is not a plain one, and takes it off. */
static void write_special(Buf *out, Str *rest)
{
    uint32_t code_point = 0;
    if (!read_code_point(rest, &code_point)) {
        *rest = str_from(*rest, 1);
        buf_add(out, STR("\\ufffd"));
        return;
    }
    const size_t known = short_escape_of(code_point);
    if (known != STR_NOT_FOUND) {
        buf_add_byte(out, '\\');
        buf_add_byte(out, ESCAPED[known]);
    } else if (code_point < ' ') {
        buf_add(out, code_point < 16 ? STR("\\u000") : STR("\\u001"));
        buf_add_byte(out, "0123456789abcdef"[code_point % 16]);
    } else {
        buf_add_code_point(out, code_point);
    }
}

void json_write_string(Buf *out, Str text)
{
    if (json_plain_run(text) == text.len) {
        char *place = buf_extend(out, text.len + 2);
        if (place == NULL)
            return;
        place[0] = place[text.len + 1] = '"';
        if (text.len > 0)
            memcpy(place + 1, text.ptr, text.len);
        return;
    }
    buf_add_byte(out, '"');
    for (Str plain; read_bytes(&text, json_plain_run(text), &plain);) {
        buf_add(out, plain);
        if (text.len == 0)
            break;
        write_special(out, &text);
    }
    buf_add_byte(out, '"');
}

size_t json_string_length(Str text)
{
    size_t length = strlen("\"\"");
    for (Str plain; read_bytes(&text, json_plain_run(text), &plain);) {
        length += plain.len;
        if (text.len == 0)
            break;
        const size_t before = text.len;
        uint32_t code_point = 0;
        if (!read_code_point(&text, &code_point)) {
            text = str_from(text, 1);
            length += strlen("\\ufffd");
        } else if (short_escape_of(code_point) != STR_NOT_FOUND) {
            length += strlen("\\n");
        } else {
            length += code_point < ' ' ? strlen("\\u0000") : before - text.len;
        }
    }
    return length;
}
