#include <criterion/criterion.h>

#include "base/hcl/hcl.h"

static Arena *arena;

static void set_up(void)
{
    arena = arena_new(4096);
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(hcl, .init = set_up, .fini = tear_down);

static const HclValue *parsed(const char *text)
{
    const HclValue *document = NULL;
    cr_assert(!failed(hcl_parse(arena, str_of(text), &document)), "%s: %s", text, error_message());
    return document;
}

static void expect_json(const char *text, const char *json)
{
    const Str actual = json_to_text(arena, hcl_to_json(arena, parsed(text)));
    cr_expect_str_eq(actual.ptr, json, "%s gave %s", text, actual.ptr);
}

static void expect_string(const char *value, Str expected)
{
    const Str actual = hcl_get(parsed(str_format(arena, "a = %s", value).ptr), "a")->text;
    cr_expect(str_eq(actual, expected), "%s gave %.*s", value, STR_ARG(actual));
}

static void expect_refusal(Str text, const char *message)
{
    const HclValue *document = NULL;
    cr_assert_eq(hcl_parse(arena, text, &document).kind, ERR_INVALID, "no \"%s\"", message);
    cr_expect(str_starts(str_of(error_message()), str_of(message)), "\"%s\", not \"%s\"", error_message(), message);
}

static Str repeated(const char *before, const char *piece, size_t count, const char *after)
{
    Buf text = buf_new(arena);
    buf_add(&text, str_of(before));
    for (size_t i = 0; i < count; i++)
        buf_add(&text, str_of(piece));
    buf_add(&text, str_of(after));
    return buf_str(&text);
}

Test(hcl, comments_commas_marks_and_line_ends_change_nothing)
{
    const char *json = "{\"a\":[1,\"x\"],\"b\":{\"c\":true}}";
    expect_json("a = [1, \"x\"] b { c = true }", json);
    expect_json("# one\na = [ // two\n1, /* three\n*/ \"x\",\n],\n\"b\" = { c = true, } # end", json);
    expect_json("\xef\xbb\xbf# one\r\na\t=\t[1,\r\n\"x\"]\r\nb {\r\n c = true\r\n}\r\n", json);
    expect_json("\xef\xbb\xbf\r\n {\"a\": [1, \"x\",], \"b\": {\"c\": true,}}", json);
    expect_json("/**/", "{}");
    expect_json("", "{}");
}

Test(hcl, labels_nest_and_repeated_objects_merge)
{
    expect_json("a \"b\" c { d = 1 } a b { e = 2 } a \"f\" {}", "{\"a\":{\"b\":{\"c\":{\"d\":1},\"e\":2},\"f\":{}}}");
    expect_json("a { b = 1 } a = 2 c = 3 a { d = 4 }", "{\"a\":{\"d\":4},\"c\":3}");
    expect_json("{\"a\": {\"b\": 1}, \"a\": {\"c\": null}}", "{\"a\":{\"b\":1,\"c\":null}}");
    expect_json("caf\xc3\xa9.x-y = [[], {}]", "{\"caf\xc3\xa9.x-y\":[[],{}]}");
}

Test(hcl, numbers_become_decimal)
{
    expect_json("a = [0, -7, 0x1F, -0X10, 0755, 1.50, .5, 5., 007.5, 1e3, 2.5E-2, 123456789012345678901234567890]",
                "{\"a\":[0,-7,31,-16,493,1.50,0.5,5,7.5,1e3,2.5E-2,123456789012345678901234567890]}");
    const char *const malformed[] = {"089", "0x", "0xfffffffffffffffff", "1e", "-", ".", "30s", "127.0.0.1"};
    for (size_t i = 0; i < COUNT_OF(malformed); i++)
        expect_refusal(str_format(arena, "a = %s", malformed[i]), "line 1: malformed number");
}

Test(hcl, escapes_are_undone)
{
    expect_string("\"\\a\\b\\f\\n\\r\\t\\v\\\\\\\"\"", STR("\a\b\f\n\r\t\v\\\""));
    expect_string("\"\\101\\x42\\u00e9\\U0001F600\\000\"", STR("AB\xc3\xa9\xf0\x9f\x98\x80\0"));
    expect_string("\"# // /* */\"", STR("# // /* */"));
    expect_json("{\"a\": \"\\ud83d\\ude00\\/\\ud83d${\"}", "{\"a\":\"\xf0\x9f\x98\x80/\xef\xbf\xbd${\"}");
}

Test(hcl, interpolations_stay_text)
{
    expect_string("\"a${f(\"\\n\", {b})}\\t$c\"", STR("a${f(\"\\n\", {b})}\t$c"));
    expect_string("\"${\n}\"", STR("${\n}"));
}

Test(hcl, heredocs_keep_their_lines)
{
    expect_string("<<EOF\n one \"\\n\"\nEOF2\n\nEOF\n", STR(" one \"\\n\"\nEOF2\n\n"));
    expect_string("<<EOF\r\n  one\r\n  EOF\r\n", STR("  one\n"));
    expect_string("<<-EOF\n  one\n    two\n  EOF", STR("one\n  two\n"));
    expect_string("<<-EOF\n  one\ntwo\n  EOF", STR("  one\ntwo\n"));
    expect_string("<<EOF\nEOF", STR_EMPTY);
}

Test(hcl, values_know_their_lines)
{
    const HclValue *document = parsed("/*\n*/ a = <<X\n\nX\nb = \"${\n}\"\r\nc = [\n1]");
    cr_expect_eq(hcl_get(document, "a")->line, 2);
    cr_expect_eq(hcl_get(document, "b")->line, 5);
    cr_expect_eq(hcl_get(document, "c")->children[0].line, 8);
    cr_expect_eq(hcl_get(parsed("{\"a\": 1,\n\"a\": 2}"), "a")->line, 2);
}

Test(hcl, a_fault_is_named_with_its_line_and_no_value)
{
    static const struct {
        Str text;
        const char *message;
    } CASES[] = {
        {STR_INIT("\na = \"secret\nb = \"\""), "line 2: literal not terminated"},
        {STR_INIT("a = \"${secret\""), "line 1: literal not terminated"},
        {STR_INIT("a = \"secret\\"), "line 1: literal not terminated"},
        {STR_INIT("a = \"C:\\secret\""), "line 1: illegal char escape"},
        {STR_INIT("a = secret"), "line 1: expected a value; a string needs double quotes"},
        {STR_INIT("a = 'secret'"), "line 1: illegal char: strings take straight double quotes"},
        {STR_INIT("a\xc2\xa0= 1"), "line 1: illegal char: a no-break"},
        {STR_INIT("a = \"secret\xe9\""), "line 1: illegal UTF-8 encoding"},
        {STR_INIT("a\0 \0=\0"), "line 1: a NUL byte; if the text is UTF-16"},
        {STR_INIT("# note\rdeny = true\r"), "line 1: a line ends in a carriage return alone"},
        {STR_INIT("a = <<EOF\nsecret"), "line 1: heredoc not terminated"},
        {STR_INIT("a = <<"), "line 1: invalid heredoc anchor"},
        {STR_INIT("\n/*/"), "line 2: comment not terminated"},
        {STR_INIT("a {\nb {\n}"), "line 1: this '{' is never closed"},
        {STR_INIT("a = [\n1,"), "line 1: this '[' is never closed"},
        {STR_INIT("a = [1\n2]"), "line 2: expected ',' or ']'"},
        {STR_INIT("a {}\n}"), "line 2: this '}' closes nothing"},
        {STR_INIT("a \"secret\"\n"), "line 1: expected '{' after a block's labels"},
        {STR_INIT("a: 1"), "line 1: expected '=' or '{'"},
        {STR_INIT("a ="), "line 1: expected a value"},
        {STR_INIT("{\"a\": 1\n\"b\": 2}"), "line 2: expected ',' or '}'"},
        {STR_INIT("{a: 1}"), "line 1: expected a key in double quotes"},
        {STR_INIT("{\n// note\n}"), "line 2: JSON has no comments"},
        {STR_INIT("// note\n{}"), "line 2: expected a key; if this is JSON, not even a comment"},
        {STR_INIT("{}\n{}"), "line 2: text follows"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        expect_refusal(CASES[i].text, CASES[i].message);
        cr_expect_null(strstr(error_message(), "secret"));
    }
}

Test(hcl, depth_and_count_are_limited)
{
    expect_refusal(repeated("a = ", "[", 100000, ""), "line 1: nested more than 64 deep");
    expect_refusal(repeated("", "a {", 100000, ""), "line 1: nested more than 64 deep");
    expect_refusal(repeated("", "a ", 100000, "{}"), "line 1: nested more than 64 deep");
    expect_refusal(repeated("", "{\"a\":", 100000, ""), "line 1: nested more than 64 deep");
    expect_refusal(repeated("a = [", "1,", HCL_MAX_VALUES, "]"), "line 1: more than 250000 values");
    cr_expect_eq(parsed(repeated("", "a ", HCL_MAX_DEPTH, "{}").ptr)->count, 1);
}

Test(hcl, blocks_are_found_however_they_are_written)
{
    const char *const forms[] = {
        "k a x { n = 1 } other {} k a y { n = 2 } k b z { n = 3 }",
        "k { a { x { n = 1 } y = { n = 2 } } } k = [{ b z { n = 3 } }]",
        "{\"k\": [{\"a\": [{\"x\": [{\"n\": 1}]}, {\"y\": {\"n\": 2}}]}], \"k\": {\"b\": {\"z\": {\"n\": 3}}}}",
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        HclBlocks blocks;
        cr_assert(!failed(hcl_blocks(arena, parsed(forms[i]), "k", 2, &blocks)));
        Buf seen = buf_new(arena);
        for (const HclBlock *block = blocks.items; block < blocks.items + blocks.count; block++)
            buf_format(&seen, "%.*s%.*s%.*s ", STR_ARG(block->labels[0]), STR_ARG(block->labels[1]),
                       STR_ARG(hcl_get(block->body, "n")->text));
        cr_expect_str_eq(buf_str(&seen).ptr, "ax1 ay2 bz3 ");
    }
    HclBlocks blocks;
    cr_assert(failed(hcl_blocks(arena, parsed("k {\nn = 1 }"), "k", 1, &blocks)));
    cr_expect_str_eq(error_message(), "line 2: \"k\" must be a block with 1 label");
}

/* Each mutant is in memory of its exact size, so that the sanitizer sees a read past its end. */
Test(hcl, a_mutated_document_is_refused_or_converts_to_valid_json)
{
    const Str original =
        STR("a \"b\" { c = [1, -0x2, 3.e4, \"\\u00e9${d}\\101\"] /* e */ f = <<-G\n h\n G\n} # i\nj = true");
    const Str alphabet = STR("{}[]\"\\$<-\n\r#/*=:,.0xeu \xc3");
    uint32_t seed = 1;
    unsigned accepted = 0;
    for (unsigned round = 0; round < 5000; round++) {
        SCOPED(arena_free) Arena *scratch = arena_new(4096);
        seed = seed * 1664525 + 1013904223;
        const size_t length = round % 2 == 0 ? original.len : 1 + (seed >> 8) % original.len;
        char *text = memcpy(malloc(length), original.ptr, length);
        text[(seed >> 12) % length] = alphabet.ptr[(seed >> 20) % alphabet.len];
        const HclValue *document = NULL;
        const Json *json = NULL;
        if (failed(hcl_parse(scratch, str_bytes(text, length), &document))) {
            cr_assert(str_starts(str_of(error_message()), STR("line ")));
        } else {
            cr_assert(!failed(json_parse(scratch, json_to_text(scratch, hcl_to_json(scratch, document)), NULL, &json)));
            accepted++;
        }
        free(text);
    }
    cr_expect(accepted > 100 && accepted < 4900);
}
