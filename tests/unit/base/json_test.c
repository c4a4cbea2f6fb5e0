#include "base/json/json.h"
#include "tests/unit/checks.h"

static Str rewritten(Arena *arena, const char *text)
{
    const Json *value = NULL;
    assert_ok(json_parse(arena, str_of(text), NULL, &value));
    return json_to_text(arena, value);
}

static Str refusal(Arena *arena, Str text, const JsonLimits *limits, ErrorKind kind)
{
    const Json *value = NULL;
    assert_fails(json_parse(arena, text, limits, &value), kind);
    return str_of(error_message());
}

Test(json, numbers_keep_their_text)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    const char *text = "[0.1,1.0,-0,1E+400,123456789012345678901234567890]";
    assert_str(rewritten(arena, text), text);
}

Test(json, strings_are_unescaped_and_escaped_again)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    assert_str(rewritten(arena, "\"\\u00e9\\ud83d\\ude00\\/\\b\\n\\u0000\\u001f\\\"\\\\\""),
               "\"é😀/\\u0008\\n\\u0000\\u001f\\\"\\\\\"");
    assert_str(rewritten(arena, "\"\\ud83d-\xff\""), "\"\xef\xbf\xbd-\xef\xbf\xbd\"");
    assert_str(json_to_text(arena, json_new_str(arena, STR("a\xc3"))), "\"a\\ufffd\"");
}

Test(json, a_special_byte_is_found_at_every_place_in_a_word)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    for (int byte = 0; byte < 128; byte++) {
        for (size_t at = 0; at < 17; at++) {
            char text[] = "aaaaaaaaaaaaaaaaa";
            text[at] = (char)byte;
            const Json *value = NULL;
            assert_ok(json_parse(arena, json_to_text(arena, json_new_str(arena, str_bytes(text, sizeof text - 1))),
                                 NULL, &value));
            cr_assert(str_eq(json_as_str(value), str_bytes(text, sizeof text - 1)), "byte %d at %zu", byte, at);
        }
    }
}

Test(json, the_last_of_a_repeated_key_counts_in_small_and_large_objects)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    assert_str(rewritten(arena, "\xEF\xBB\xBF {\"a\":1,\r\n\t\"b\":2,\"a\":3} "), "{\"a\":3,\"b\":2}");
    Buf text = buf_new(arena);
    for (int i = 0; i < 600; i++)
        buf_format(&text, "%c\"k%d\":%d", i == 0 ? '{' : ',', i % 200, i);
    buf_add_byte(&text, '}');
    const Json *object = NULL;
    assert_ok(json_parse(arena, buf_str(&text), NULL, &object));
    cr_assert_eq(json_count(object), 200);
    cr_assert_eq(json_get_int(object, "k7"), 407);
    cr_assert_eq(json_get_int(object, "k199"), 599);
}

Test(json, malformed_text_is_refused_with_its_place_and_without_a_quotation)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    static const char *const BAD[] = {"",     "{",     "[1,]",      "{\"a\":1,}", "{a:1}",  "01",      "1.",
                                      "-",    "+1",    "1e",        "tru",        "\"\n\"", "\"\\x\"", "\"\\u12\"",
                                      "\"\\", "[1 2]", "{\"a\" 1}", "1 1",        "nul l"};
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        cr_assert(str_starts(refusal(arena, str_of(BAD[i]), NULL, ERR_INVALID), STR("line 1, column")), "%s", BAD[i]);
    assert_str(refusal(arena, STR("{\n\"a\": MARKER}"), NULL, ERR_INVALID), "line 2, column 6: expected a value");
    assert_str(refusal(arena, STR("\xFF\xFE{\0"), NULL, ERR_INVALID), "the text is UTF-16: send it as UTF-8");
}

Test(json, limits_hold_at_their_exact_values)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    Buf deep = buf_new(arena);
    for (int i = 0; i < 2 * JSON_MAX_DEPTH; i++)
        buf_add_byte(&deep, i < JSON_MAX_DEPTH ? '[' : ']');
    const Json *value = NULL;
    assert_ok(json_parse(arena, buf_str(&deep), NULL, &value));
    assert_str(refusal(arena, str_format(arena, "[%s]", deep.ptr), NULL, ERR_INVALID),
               "input JSON is nested more than 128 deep");

    assert_ok(json_parse(arena, STR("{\"a\":[\"b\",1]}"), &(JsonLimits){.max_strings = 2}, &value));
    (void)refusal(arena, STR("{\"a\":[\"b\",\"c\"]}"), &(JsonLimits){.max_strings = 2}, ERR_TOO_LARGE);
    assert_ok(json_parse(arena, STR("[1,2]"), &(JsonLimits){.max_memory = 50}, &value));
    (void)refusal(arena, STR("[1,22]"), &(JsonLimits){.max_memory = 50}, ERR_TOO_LARGE);
}

Test(json, a_merge_patch_replaces_removes_and_descends)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    const Json *target = NULL;
    const Json *patch = NULL;
    assert_ok(json_parse(arena, STR("{\"a\":1,\"b\":{\"c\":2,\"d\":3},\"e\":[1],\"f\":null}"), NULL, &target));
    assert_ok(json_parse(arena, STR("{\"a\":null,\"b\":{\"c\":null},\"e\":{\"x\":null},\"g\":[null]}"), NULL, &patch));
    assert_str(json_to_text(arena, json_merge_patch(arena, target, patch)),
               "{\"b\":{\"d\":3},\"e\":{},\"f\":null,\"g\":[null]}");
}

Test(json, mutated_text_is_refused_or_survives_a_round_trip)
{
    static const char SAMPLE[] =
        "{\"a\":[1,-2.5e3,true,null,{\"é\\n\":\"\\ud83d\\ude00\"}],\"b\":\"a longer plain string\"}";
    uint64_t seed = 1;
    size_t accepted = 0;
    for (int round = 0; round < 5000; round++) {
        SCOPED(arena_free) Arena *arena = test_arena();
        const Str text =
            str_copy(arena, str_slice(str_of(SAMPLE), 0, round % 4 == 0 ? draw(&seed, sizeof SAMPLE) + 1 : SIZE_MAX));
        ((char *)text.ptr)[draw(&seed, text.len)] = (char)draw(&seed, 256);
        cr_assert_eq(json_text_length(json_new_str(arena, text)), json_to_text(arena, json_new_str(arena, text)).len);
        const Json *first = NULL;
        const Json *second = NULL;
        if (failed(json_parse(arena, text, NULL, &first)))
            continue;
        accepted++;
        assert_ok(json_parse(arena, json_to_text(arena, first), NULL, &second));
        cr_assert(json_same(first, second));
        cr_assert_eq(json_text_length(first), json_to_text(arena, first).len);
    }
    cr_assert_gt(accepted, 500);
}
