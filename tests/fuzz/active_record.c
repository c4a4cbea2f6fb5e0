/* A column's value as `coffer reencrypt` finds it: a ciphertext, or an Active Record message in JSON or MessagePack. */
#include "cli/reencrypt/column_value.h"
#include "tests/fuzz/fuzz.h"

#define KEY_ID "vt/abcd"

void fuzz_prepare(Arena *arena)
{
    add_seed(arena, STR("\xCC\x80\x82\xA1p\xC4\x0C" MARKER "\xA1h\x84\xA1i\xA7" KEY_ID "\xA1k\xC4\x0Dvault:v1:AAAA"
                        "\xD4\x00\x63\xC3\xA2iv\xCD\x01\x02"));
}

/* The tool changes the wrapped key and nothing else. */
static void check_replacement(Arena *arena, const Value *value, Str ciphertext)
{
    Value again;
    CHECK_OK(value_read(arena, exact_copy(arena, value_with(arena, value, ciphertext)), STR(KEY_ID), &again));
    CHECK(str_eq(again.ciphertext, ciphertext) && again.version == 7);
    CHECK(again.encoding == value->encoding && again.is_quoted == value->is_quoted);
    CHECK(str_eq(again.before, value->before) && str_eq(again.after, value->after));
}

void fuzz_one(Arena *arena, Str input)
{
    Value value;
    if (!is_accepted_discreetly(value_read(arena, input, STR(KEY_ID), &value)) || value.ciphertext.len == 0)
        return;
    CHECK(value.version > 0);
    check_replacement(arena, &value, STR("vault:v7:AAAA"));
    check_replacement(arena, &value, str_format(arena, "vault:v7:%0300d", 0));
}
