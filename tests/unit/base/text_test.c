#include "base/clock.h"
#include "base/encoding.h"
#include "base/net/cidr.h"
#include "tests/unit/checks.h"

static bool naive_glob(Str pattern, Str text)
{
    if (pattern.len == 0)
        return text.len == 0;
    if (pattern.ptr[0] == '*')
        return naive_glob(str_from(pattern, 1), text) || (text.len > 0 && naive_glob(pattern, str_from(text, 1)));
    return text.len > 0 && text.ptr[0] == pattern.ptr[0] && naive_glob(str_from(pattern, 1), str_from(text, 1));
}

Test(text, globs_agree_with_a_naive_matcher)
{
    uint64_t seed = 2;
    for (int round = 0; round < 20000; round++) {
        char pattern[6];
        char text[7];
        for (size_t i = 0; i < sizeof pattern; i++)
            pattern[i] = "ab*"[draw(&seed, 3)];
        for (size_t i = 0; i < sizeof text; i++)
            text[i] = "ab"[draw(&seed, 2)];
        const Str glob = str_bytes(pattern, draw(&seed, sizeof pattern + 1));
        const Str subject = str_bytes(text, draw(&seed, sizeof text + 1));
        cr_assert_eq(str_glob(glob, subject), naive_glob(glob, subject), "%.*s %.*s", STR_ARG(glob), STR_ARG(subject));
    }
}

Test(text, integers_are_read_to_the_ends_of_their_range)
{
    int64_t number = 0;
    cr_assert(str_to_int(STR("-9223372036854775808"), &number) && number == INT64_MIN);
    cr_assert(str_to_int(STR("+9223372036854775807"), &number) && number == INT64_MAX);
    static const char *const BAD[] = {"", "-", "9223372036854775808", "1 ", "1.0", "0x1"};
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        cr_assert_not(str_to_int(str_of(BAD[i]), &number), "%s", BAD[i]);
}

Test(text, lower_case_follows_unicode)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    assert_str(str_lower(arena, STR("Ab-É\xe2\x84\xaa\xff")), "ab-ék\xff");
}

Test(text, base64_round_trips_in_every_form_and_refuses_the_others)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    const Str bytes = STR("\xfb\xff\xfe\x00\x01");
    static const char *const ENCODED[] = {"+//+AAE=", "+//+AAE", "-__-AAE=", "-__-AAE"};
    Str decoded;
    for (Base64Form form = BASE64_STANDARD; form <= BASE64_URL_UNPADDED; form++) {
        assert_str(base64_encode(arena, bytes, form), ENCODED[form]);
        for (size_t other = 0; other < COUNT_OF(ENCODED); other++)
            cr_assert_eq(base64_decode(arena, str_of(ENCODED[other]), form, &decoded), other == form);
        for (size_t length = 0; length <= bytes.len; length++) {
            const Str part = str_slice(bytes, 0, length);
            cr_assert(base64_decode(arena, base64_encode(arena, part, form), form, &decoded) && str_eq(decoded, part));
        }
    }
    cr_assert(base64_decode(arena, STR("+//+\r\nAAE=\n"), BASE64_STANDARD, &decoded) && str_eq(decoded, bytes));
    cr_assert_not(base64_decode(arena, STR("A==="), BASE64_STANDARD, &decoded));
    cr_assert_not(base64_decode(arena, STR("AAAAA"), BASE64_UNPADDED, &decoded));
}

Test(text, url_escapes_are_undone_once)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    Str plain;
    cr_assert(url_decode(arena, STR("a+%2525%2f"), false, &plain));
    assert_str(plain, "a+%25/");
    cr_assert_not(url_decode(arena, STR("a%2"), false, &plain));
    cr_assert_not(url_decode(arena, STR("%zz"), true, &plain));
}

Test(text, times_are_rfc_3339)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    Time time = 0;
    cr_assert(time_parse(STR("2024-02-29T01:30:00.0500+02:00"), &time));
    cr_assert_eq(time, 1709163000 * SECOND + 50 * MILLISECOND);
    assert_str(time_format(arena, time), "2024-02-28T23:30:00.05Z");
    assert_str(time_format(arena, -1), "1969-12-31T23:59:59.999999999Z");
    cr_assert(time_parse(STR("9999-12-31T23:59:59Z"), &time) && time == INT64_MAX);
    static const char *const BAD[] = {"2023-02-29T00:00:00Z", "2024-00-01T00:00:00Z", "2024-01-00T00:00:00Z",
                                      "2024-01-01T24:00:00Z", "2024-01-01T00:00:00",  "2024-01-01T00:00:00.Z",
                                      "2024-01-01",           "2024-01-01T00:00:00Zx"};
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        cr_assert_not(time_parse(str_of(BAD[i]), &time), "%s", BAD[i]);
}

Test(text, durations_are_formatted_as_in_go)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    static const char *const CASES[][2] = {{"", "0s"},          {"90", "1m30s"},       {"32d", "768h0m0s"},
                                           {"1.5h", "1h30m0s"}, {"-1m.5s", "-1m0.5s"}, {"1500us", "1.5ms"},
                                           {"7ns", "7ns"}};
    Duration duration = 0;
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        cr_assert(duration_parse(str_of(CASES[i][0]), &duration), "%s", CASES[i][0]);
        assert_str(duration_format(arena, duration), CASES[i][1]);
    }
    static const char *const BAD[] = {"1.5", "h", "1x", "-", ".s", "1h ", "9999999999h", "9999999999999"};
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        cr_assert_not(duration_parse(str_of(BAD[i]), &duration), "%s", BAD[i]);
}

Test(text, ranges_hold_addresses_and_narrower_ranges)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    const StrList ranges = strlist_split(arena, STR("10.1.16.0/20, 2001:db8::/33, 192.0.2.7, nonsense"), ',');
    static const char *const INSIDE[] = {"10.1.31.255", "::ffff:10.1.16.1", "10.1.24.0/21", "2001:db8:7fff::1",
                                         "192.0.2.7"};
    static const char *const OUTSIDE[] = {"10.1.32.0", "10.1.16.0/19", "2001:db8:8000::", "192.0.2.8",
                                          "",          "nonsense",     "10.1.16.1/33"};
    for (size_t i = 0; i < COUNT_OF(INSIDE); i++)
        cr_assert(cidr_list_contains(ranges, str_of(INSIDE[i])), "%s", INSIDE[i]);
    for (size_t i = 0; i < COUNT_OF(OUTSIDE); i++)
        cr_assert_not(cidr_list_contains(ranges, str_of(OUTSIDE[i])), "%s", OUTSIDE[i]);
}

Test(text, a_failed_allocation_marks_the_arena_for_good)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    assert_ok(arena_check(arena));
    cr_assert_null(arena_alloc(arena, SIZE_MAX / 2 + 1, 2));
    assert_str(str_copy(arena, STR("later ones work")), "later ones work");
    assert_fails(arena_check(arena), ERR_INTERNAL);
}
