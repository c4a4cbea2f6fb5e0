/* tests/differential/test_cel_language.py has the breadth; here is what OpenBao cannot confirm. */
#include "tests/unit/policy/cel_fixture.h"

TestSuite(cel_language, .init = set_up, .fini = tear_down);

Test(cel_language, literals_have_the_bytes_that_they_spell)
{
    static const struct {
        const char *text;
        CelKind kind;
        Str bytes;
    } CASES[] = {
        {"'a\\0001'", CEL_STRING,
         STR_INIT("a\0"
                  "1")},
        {"'\\xe9\\351\\u00e9'", CEL_STRING, STR_INIT("ééé")},
        {"b'\\xe9é'", CEL_BYTES, STR_INIT("\xe9\xc3\xa9")},
        {"r'\\n' // comment", CEL_STRING, STR_INIT("\\n")},
        {"'''a\r\nb\rc'\n'''", CEL_STRING, STR_INIT("a\nb\nc'\n")},
        {"\xEF\xBB\xBF\t'a'\r\n+ ''\r\n", CEL_STRING, STR_INIT("a")},
        {"'%s'.format([b'a\\xff'])", CEL_STRING, STR_INIT("a\xEF\xBF\xBD")},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        CelValue value;
        cr_assert(!failed(evaluate(arena, CASES[i].text, &value)), "%s: %s", CASES[i].text, error_message());
        cr_expect(value.kind == CASES[i].kind && str_eq(value.text, CASES[i].bytes), "%s", CASES[i].text);
    }
}

Test(cel_language, a_syntax_error_has_its_line_and_its_column_in_characters)
{
    expect_failure("", "<input>:1:1: Syntax error: expected an expression");
    expect_failure("1 +\n  'é' + )", "<input>:2:9: Syntax error: expected an expression");
    expect_failure("[1,\r\n 2", "<input>:2:3: Syntax error: expected ']'");
    expect_failure("1 2", "<input>:1:3: Syntax error: expected an operator");
    expect_failure("'a\nb'", "<input>:1:1: Syntax error: unterminated string");
    expect_failure("'ab\\", "<input>:1:4: Syntax error: invalid escape");
    expect_failure("a & b", "<input>:1:3: Syntax error: unexpected character");
    expect_failure("'\xff'", "not valid UTF-8");
}

Test(cel_language, no_error_shows_a_value_from_the_inputs)
{
    static const char *const CASES[] = {
        "claims[claims.sub]",
        "int(claims.sub)",
        "timestamp(claims.sub)",
        "duration(claims.sub)",
        "'a'.matches(claims.sub + '(')",
        "timestamp(0).getHours(claims.sub)",
        "'%d'.format([claims.sub])",
        "test.Person{age: claims.sub}",
        "test.Person{}[claims.sub]",
        "[1][claims.n]",
        "'a'.charAt(int(claims.n))",
        "regex.replace('a', 'a', '\\\\' + claims.sub)",
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        CelValue value;
        cr_assert(failed(evaluate(arena, CASES[i], &value)), "%s", CASES[i]);
        cr_expect(strstr(error_message(), "s3cret") == NULL && strstr(error_message(), "12") == NULL, "%s: %s",
                  CASES[i], error_message());
    }
}

Test(cel_language, json_numbers_are_doubles)
{
    expect_true("type(claims.n) == double && claims.list == [1.5, null, true] && claims.map == {'a': 1}");
    expect_true("1.0 / claims.zero < 0.0");
}

Test(cel_language, a_zone_name_reaches_nothing_but_a_zone)
{
    static const char *const NAMES[] = {
        "../../../etc/passwd", "/etc/localtime", "localtime", "Europe/../UTC", "Europe",    "Europe/",
        "Europe//Paris",       "UTC\\x00x",      "posix/UTC", "zone.tab",      "Nope/Nope", "+1:60",
    };
    for (size_t i = 0; i < COUNT_OF(NAMES); i++)
        expect_failure(str_format(arena, "timestamp(0).getHours('%s')", NAMES[i]).ptr, "unknown time zone");
}

Test(cel_language, summer_time_changes_on_the_second_in_the_table_and_by_the_rule_after_it)
{
    expect_true("['2024-03-31T00:59:59Z', '2024-03-31T01:00:00Z', '2300-03-25T00:59:59Z', '2300-03-25T01:00:00Z', "
                "'2300-10-28T00:59:59Z', '2300-10-28T01:00:00Z']"
                ".map(t, timestamp(t).getHours('Europe/Berlin')) == [1, 3, 1, 3, 2, 2]");
}

Test(cel_language, times_convert_to_the_nearest_that_fits)
{
    cr_expect_eq(cel_to_time(cel_from_time(-1)), -1);
    cr_expect_eq(cel_to_time(cel_from_time(INT64_MIN)), INT64_MIN);
    CelValue value;
    cr_assert(!failed(evaluate(arena, "timestamp('9999-01-01T00:00:00Z')", &value)));
    cr_expect_eq(cel_to_time(value), INT64_MAX);
}

Test(cel_language, a_message_holds_only_what_its_table_declares)
{
    CelValue person;
    cr_assert(!failed(evaluate(arena, "test.Person{tags: ['a'], name: '', parent: test.Person{age: 7}}", &person)));
    cr_expect(person.kind == CEL_MESSAGE && person.message.type == &PERSON);
    cr_expect(str_is(cel_field(person, PERSON_TAGS).list.items[0].text, "a"));
    cr_expect_eq(cel_field(cel_field(person, PERSON_PARENT), PERSON_AGE).integer, 7);
    cr_expect_eq(cel_field(person, PERSON_NAME).kind, CEL_NULL);
    cr_expect_eq(cel_field(cel_field(person, PERSON_BORN), PERSON_LABELS).map.count, 0);

    expect_failure("test.Person{age: 2147483648}", "test.Person.age");
    expect_failure("test.Person{age: claims.n}", "test.Person.age");
    expect_failure("test.Person{tags: ['a', null]}", "test.Person.tags");
    expect_failure("test.Person{labels: {1: 'a'}}", "test.Person.labels");
    expect_failure("test.Person{labels: claims.map}", "test.Person.labels");
    expect_failure("test.Person{parent: {}}", "test.Person.parent");
    expect_true("test.Person{}.parent.parent == test.Person{born: null} && has(test.Person{born: timestamp(0)}.born)");
}
