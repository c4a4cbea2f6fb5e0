#include <criterion/criterion.h>

#include "base/template/template.h"

static const char DATA[] = "{\"s\": \"Ab\", \"n\": 120000000, \"zero\": 0.0, \"z\": null, \"o\": {\"l\": [\"v\"]}}";

static Arena *arena;

static void set_up(void)
{
    arena = arena_new(0);
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(template, .init = set_up, .fini = tear_down);

/* The result, or "!" and the error. */
static Str filled(Str text)
{
    const Json *data = NULL;
    const Template *template = NULL;
    Str out;
    cr_assert(!failed(json_parse(arena, str_of(DATA), NULL, &data)));
    if (failed(template_parse(arena, text, &template)) || failed(template_fill(arena, template, data, &out)))
        return str_format(arena, "!%s", error_message());
    return out;
}

static void expect_refusal(Str text, const char *cause)
{
    const Str out = filled(text);
    cr_expect(str_starts(out, STR("!")) && str_find(out, str_of(cause)) != STR_NOT_FOUND, "%.60s gave %s", text.ptr,
              out.ptr);
}

static Str repeated(const char *before, const char *piece, size_t count, const char *after)
{
    Buf text = buf_new(arena);
    buf_add(&text, str_of(before));
    while (count-- > 0)
        buf_add(&text, str_of(piece));
    buf_add(&text, str_of(after));
    return buf_str(&text);
}

Test(template, fills_in_fields_conditions_and_pipelines)
{
    static const char *const CASES[][2] = {
        {"", ""},
        {"a } {", "a } {"},
        {"{{.s}}/{{ .n }}", "Ab/120000000"},
        {"a \n{{- .s -}}\t b", "aAbb"},
        {"a {{-1}}", "a -1"},
        {"{{if .zero}}a{{else if .z}}b{{else}}c{{if .o}}d{{end}}{{end}}e", "cde"},
        {"{{or .z \"\" .s .absent}}{{and 0 .absent}}", "Ab0"},
        {"{{index .o \"l\" 0 | printf \"%s-%s\" (lowercase .s) | replace \"-\" \"}}\"}}", "ab}}v"},
        {"{{eq (index . \"absent\") nil}}{{eq .zero 0}}{{/* }} */}}", "truetrue"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++)
        cr_expect_str_eq(filled(str_of(CASES[i][0])).ptr, CASES[i][1]);
}

Test(template, names_what_is_wrong)
{
    static const char *const CASES[][2] = {
        {"{{.s", "at byte 4: unclosed action"},
        {"{{/* a", "unclosed action"},
        {"{{\"a}}", "unterminated string"},
        {"{{if .s}}", "expected {{end}}"},
        {"{{end}}", "without {{if}}"},
        {"{{range .o}}{{end}}", "supported function"},
        {"{{.s | urlquery}}", "supported function"},
        {"{{.s | hex 1}}", "wrong number of arguments for hex"},
        {"{{.s.t}}", "no entry for key \"t\""},
        {"{{.z}}", "a value is missing"},
        {"{{.o}}", "not a string"},
        {"{{eq .s 1}}", "incompatible types"},
        {"{{index .o.l 1}}", "no such item"},
        {"{{printf \"%\"}}", "unsupported verb"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++)
        expect_refusal(str_of(CASES[i][0]), CASES[i][1]);
}

Test(template, is_bounded_in_depth_and_size)
{
    expect_refusal(repeated("{{", "(", 4000, "}}"), "nested more than");
    expect_refusal(repeated("", "{{if 1}}", 1000, ""), "nested more than");
    expect_refusal(repeated("{{if 1}}", "{{else if 1}}", 500, ""), "nested more than");
    expect_refusal(repeated("{{.s", "|hex", 1000, "}}"), "nested more than");
    expect_refusal(repeated("{{.s", "|hex", 30, "}}"), "longer than 8192");
    expect_refusal(repeated("", "{{.n}}", 1000, ""), "longer than 8192");
    expect_refusal(repeated("", "a", 8193, ""), "longer than 8192");
}
