#include "tests/unit/scratch_folder.h"

TestSuite(file, .init = enter_scratch_folder, .fini = leave_scratch_folder);

Test(file, raw_bytes_come_back_untouched_up_to_the_limit)
{
    const Str bytes = STR("\xef\xbb\xbf \0key\r\n");
    Str read;
    cr_assert(!failed(file_read(arena, put_file("key", bytes), bytes.len, &read)));
    cr_expect(str_eq(read, bytes));
    cr_expect_eq(file_read(arena, STR("key"), bytes.len - 1, &read).kind, ERR_TOO_LARGE);
}

Test(file, what_cannot_be_read_is_named)
{
    Str read;
    cr_expect_eq(file_read(arena, STR("absent"), 10, &read).kind, ERR_NOT_FOUND);
    cr_expect_str_eq(error_message(), "cannot read absent: No such file or directory");
    cr_expect_eq(file_read(arena, STR("."), 10, &read).kind, ERR_INVALID);
    put_file("a", STR("1"));
    cr_expect_eq(file_read(arena, STR("a\0b"), 10, &read).kind, ERR_INVALID);
}

Test(file, text_is_decoded_by_its_byte_order_mark)
{
    const Str forms[] = {
        STR("a\xf0\x9f\x98\x80"),
        STR("\xef\xbb\xbf\x61\xf0\x9f\x98\x80"),
        STR("\xff\xfe\x61\x00\x3d\xd8\x00\xde"),
        STR("\xfe\xff\x00\x61\xd8\x3d\xde\x00"),
    };
    Str read;
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        cr_assert(!failed(file_read_text(arena, put_file("text", forms[i]), 100, &read)));
        cr_expect(str_eq(read, forms[0]));
    }
    cr_expect(failed(file_read_text(arena, put_file("odd", STR("\xff\xfe\x61")), 100, &read)));
    cr_expect(failed(file_read_text(arena, put_file("half", STR("\xff\xfe\x3d\xd8")), 100, &read)));
    cr_expect_str_eq(error_message(), "half is malformed UTF-16");
}

Test(file, other_wide_text_is_refused_by_name)
{
    const Str cases[][2] = {
        {STR("a\0b\0"), STR("it seems to be UTF-16 without a byte-order mark; save it as UTF-8")},
        {STR("\0a\0b"), STR("it seems to be UTF-16 without a byte-order mark; save it as UTF-8")},
        {STR("\xff\xfe\0\0a\0\0\0"), STR("it is UTF-32; save it as UTF-8")},
        {STR("\0\0\xfe\xff\0\0\0a"), STR("it is UTF-32; save it as UTF-8")},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Str text;
        cr_expect_eq(file_decode_text(arena, STR("it"), cases[i][0], &text).kind, ERR_INVALID);
        cr_expect_str_eq(error_message(), cases[i][1].ptr);
    }
}

Test(file, a_value_is_the_same_however_it_was_saved)
{
    const Str forms[] = {STR("s.t"), STR("s.t\n"), STR("\xef\xbb\xbf s.t\r\n"), STR("\xff\xfes\0.\0t\0\r\0\n\0")};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        Str values[2];
        cr_assert(!failed(file_read_value(arena, put_file("token", forms[i]), &values[0])));
        cr_assert(!failed(file_resolve_value(arena, STR("file://token"), &values[1])));
        cr_expect_str_eq(values[0].ptr, "s.t");
        cr_expect_str_eq(values[1].ptr, "s.t");
    }
}

Test(file, references_are_resolved_and_never_trimmed)
{
    put_file("key", STR(" value\n"));
    setenv("KEY", " value\n", 1);
    const Str references[] = {STR("file://key"), STR("env://KEY"), STR("string:// value\n"), STR(" value\n")};
    Str value;
    for (size_t i = 0; i < COUNT_OF(references); i++) {
        cr_assert(!failed(file_resolve_reference(arena, references[i], &value)));
        cr_expect_str_eq(value.ptr, " value\n");
        cr_expect_eq(file_is_reference(references[i]), i < 3);
    }
    cr_expect_eq(file_resolve_reference(arena, STR("env://UNSET_VARIABLE"), &value).kind, ERR_NOT_FOUND);
}
