/* Seeded, so a failure repeats. The sanitizers are part of each test. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "policy/cel/eval/functions.h"
#include "tests/unit/policy/cel_fixture.h"

TestSuite(cel_property, .init = set_up, .fini = tear_down);

static unsigned short seed[3] = {1, 2, 3};

static size_t below(size_t limit)
{
    return (size_t)(erand48(seed) * (double)limit);
}

#define ONE_OF(array) ((array)[below(COUNT_OF(array))])

static uint64_t random_bits(void)
{
    return (uint64_t)nrand48(seed) << 42 ^ (uint64_t)nrand48(seed) << 21 ^ (uint64_t)nrand48(seed);
}

/* Whatever the text, there is a result or a refusal, and a string is UTF-8. Returns whether there is a result. */
static bool survives(Str text)
{
    SCOPED(arena_free) Arena *scratch = arena_new(4096);
    const CelProgram *program = NULL;
    CelValue value = {0};
    Result result = compile_program(scratch, text, &program);
    if (!failed(result) && cel_check(scratch, program).kind != ERR_INTERNAL)
        result = run_program(scratch, program, &value);
    const bool sound = failed(result) ? result.kind == ERR_INVALID && strcmp(error_message(), "stopped") != 0
                                      : value.kind < CEL_DYN && (value.kind != CEL_STRING || str_is_utf8(value.text));
    if (!sound)
        cr_assert_fail("%.*s: %s", STR_ARG(text), error_message());
    return !failed(result);
}

Test(cel_property, mutated_programs_give_a_result_or_a_refusal)
{
    static const char *const SAMPLES[] = {
        "a := 'sub' in claims ? string(claims['sub']) : \"\"; !a.startsWith('s') ? 1u : '%x %.2f'.format([a, -1.5e3])",
        "test.Person{name: r'\\a' + '''\\u00e9''', ?age: claims.?n.optMap(n, int(n)), tags: [?optional.none(), 'a',]}",
        "[3, 0x1, 2].map(x, x > 1, {x: b'\\377'}).exists(m, has(m.`a-b`) || m[?2].hasValue()) // end",
        "regex.replace('aé b', r'(?i)(?P<n>[[:alpha:]\\x{e0}-ÿ]{1,2}?)\\b|\\Q.\\E\\101', r'\\1\\\\', 2).split('')",
        "(timestamp('2024-02-29T01:02:03.5+01:00') - duration('1h2.5ms')).getHours('Asia/Tokyo') % math.least(7, 9)",
        "check_valid_email('\"a\\\\b\" c <d.e@[IPv6:::1]> (f)') && decode_json('{\"a\": [1]}').a == [1]",
    };
    size_t results = 0;
    for (int i = 0; i < 6000; i++) {
        Str text = str_of(ONE_OF(SAMPLES));
        for (size_t edits = 1 + below(2); edits > 0; edits--) {
            const Str donor = str_of(ONE_OF(SAMPLES));
            const size_t at = below(text.len + 1);
            const Str piece = str_slice(str_from(donor, below(donor.len)), 0, below(4));
            text = str_concat(arena, str_concat(arena, str_slice(text, 0, at), piece), str_from(text, at + below(3)));
        }
        results += survives(text);
    }
    cr_expect(results > 500 && results < 5500, "%zu", results);
}

static const char *random_argument(CelKind kind)
{
    static const char *const EDGES[][8] = {
        [CEL_NULL] = {"null"},
        [CEL_BOOL] = {"true", "false"},
        [CEL_INT] = {"0", "1", "-1", "2", "64", "9223372036854775807", "-9223372036854775808"},
        [CEL_UINT] = {"0u", "1u", "18446744073709551615u"},
        [CEL_DOUBLE] = {"-0.0", "1.5", "(0.0 / 0.0)", "(1.0 / 0.0)", "5e-324", "-1e308", "9223372036854775808.0"},
        [CEL_STRING] = {"''", "'a'", "'é😀\\x00'", "'%s%x%'", "'%s %d'", "'(a)|'", "'\\\\1'", "test.Person{}.name"},
        [CEL_BYTES] = {"b''", "b'\\xff\\x00'"},
        [CEL_LIST] = {"[]", "['b', 'a']", "[1, 2.0, 3u]", "[[], [[1]]]", "claims.list", "[optional.none()]",
                      "test.Person{}.tags", "[0.0 / 0.0, 1.0, -1.0]"},
        [CEL_MAP] = {"{}", "claims", "{1: 2, true: []}", "test.Person{}.labels"},
        [CEL_TIMESTAMP] = {"timestamp(-62135596800)", "timestamp('9999-12-31T22:59:59.999999999-01:00')"},
        [CEL_DURATION] = {"duration('0')", "duration('2562047h')", "duration('-2562047h')"},
        [CEL_TYPE] = {"int"},
        [CEL_OPTIONAL] = {"optional.none()", "optional.of(null)"},
        [CEL_MESSAGE] = {"test.Person{}.parent", "test.Person{age: 1}"},
    };
    const size_t row = kind == CEL_DYN || below(10) == 0 ? below(COUNT_OF(EDGES)) : kind;
    const char *argument = NULL;
    while (argument == NULL)
        argument = ONE_OF(EDGES[row]);
    return argument;
}

static Str random_call(const Overload *overload)
{
    const char *arguments[MAX_ARGUMENTS] = {0};
    size_t count = 0;
    for (; count < MAX_ARGUMENTS && overload->parameters[count] != NULL; count++)
        arguments[count] = random_argument(overload->parameters[count]->kind);
    const Str name = str_of(overload->name);
    const Str symbol = str_trim_byte(str_trim_byte(name, '_'), '@');
    if (symbol.len < name.len)
        return str_format(arena, "%s %.*s (%s)", count > 1 ? arguments[0] : "", STR_ARG(symbol), arguments[count > 1]);

    const size_t first = overload->style == METHOD;
    Buf text = buf_new(arena);
    buf_format(&text, "%s.%s(", first > 0 ? arguments[0] : "", overload->name);
    for (size_t i = first; i < count; i++)
        buf_format(&text, "%s%s", i > first ? ", " : "", arguments[i]);
    buf_add_byte(&text, ')');
    return buf_str(&text);
}

Test(cel_property, every_overload_takes_the_edges_of_its_types)
{
    for (const Overload *const *table = CEL_FUNCTION_TABLES; *table != NULL; table++) {
        for (const Overload *overload = *table; overload->name != NULL; overload++) {
            size_t results = 0;
            for (int i = 0; i < 50; i++)
                results += survives(random_call(overload));
            /* None of the strings above spells a value of another type. */
            const bool parses = overload->parameters[0] == T_STRING && overload->result != T_STRING;
            cr_expect(results > 0 || parses || overload->parameters[1] == T_STRING, "%s", overload->name);
        }
    }
}

Test(cel_property, integer_arithmetic_is_exact_or_an_overflow)
{
    for (int i = 0; i < 600; i++) {
        const int64_t a = (int64_t)random_bits() >> below(2) * below(64);
        const int64_t b = (int64_t)random_bits() >> below(2) * below(64);
        const __int128 exact[] = {(__int128)a + b, (__int128)a - b, (__int128)a * b};
        const size_t which = below(COUNT_OF(exact));
        const char *text =
            str_format(arena, "%" PRId64 " %c %" PRId64 " == %" PRId64, a, "+-*"[which], b, (int64_t)exact[which]).ptr;
        if (exact[which] == (int64_t)exact[which])
            expect_true(text);
        else
            expect_failure(text, "integer overflow");
    }
}

Test(cel_property, doubles_and_timestamps_read_back_from_their_text)
{
    for (int i = 0; i < 300; i++) {
        const double number = ldexp((double)(int64_t)random_bits(), i % 2 ? (int)below(2090) - 1135 : -(int)below(80));
        expect_true(
            str_format(arena, "x := %.17e; double(string(x)) == x && double('%%s'.format([x])) == x", number).ptr);

        const time_t seconds = (time_t)(random_bits() % UINT64_C(315537897600)) - INT64_C(62135596800);
        struct tm utc;
        gmtime_r(&seconds, &utc);
        expect_true(str_format(arena,
                               "t := '%04d-%02d-%02dT%02d:%02d:%02dZ'; s := %" PRId64
                               "; string(timestamp(s)) == t && int(timestamp(t)) == s",
                               utc.tm_year + 1900, utc.tm_mon + 1, utc.tm_mday, utc.tm_hour, utc.tm_min, utc.tm_sec,
                               (int64_t)seconds)
                        .ptr);
    }
}
