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

Test(file, references_are_resolved_and_never_trimmed)
{
    put_file("key", STR(" value\n"));
    setenv("KEY", " value\n", 1);
    const Str spellings[] = {STR("file://key"), STR("env://KEY"), STR("string:// value\n"), STR(" value\n")};
    Str value;
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        cr_assert(!failed(file_resolve_reference(arena, spellings[i], &value)));
        cr_expect_str_eq(value.ptr, " value\n");
        cr_expect_eq(file_is_reference(spellings[i]), i < 3);
    }
    cr_expect_eq(file_resolve_reference(arena, STR("env://UNSET_VARIABLE"), &value).kind, ERR_NOT_FOUND);
}
