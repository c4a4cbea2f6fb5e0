/* What a real store cannot show of OpenBao's formats: large, damaged and oddly encoded values. */
#include "base/crypto/crypto.h"
#include "takeover/format/barrier.h"
#include "takeover/format/compression.h"
#include "takeover/format/go_json.h"
#include "takeover/format/protobuf.h"
#include "tests/unit/checks.h"

static Arena *arena;

static void set_up(void)
{
    arena = test_arena();
}

static void tear_down(void)
{
    arena_free(arena);
}

TestSuite(bao_format, .init = set_up, .fini = tear_down);

static const BaoCompression METHODS[] = {BAO_GZIP, BAO_SNAPPY};

static Str drawn_bytes(uint64_t *seed, size_t size, uint64_t alphabet)
{
    Buf bytes = buf_new(arena);
    while (bytes.len < size)
        buf_add_byte(&bytes, (char)draw(seed, alphabet));
    return buf_str(&bytes);
}

static Str with_flipped_bit(Str bytes, size_t at)
{
    const Str copy = str_copy(arena, bytes);
    ((char *)copy.ptr)[at] ^= 1;
    return copy;
}

Test(bao_format, compressed_values_come_back_across_the_size_of_a_chunk)
{
    static const size_t SIZES[] = {0, 1, 65535, 65536, 65537, 200000};
    uint64_t seed = 1;
    for (size_t i = 0; i < 2 * COUNT_OF(SIZES) * COUNT_OF(METHODS); i++) {
        const Str bytes = drawn_bytes(&seed, SIZES[i / 4], i % 4 < 2 ? 2 : 256);
        Str packed;
        Str unpacked;
        assert_ok(bao_compress(arena, METHODS[i % 2], bytes, &packed));
        assert_ok(bao_decompress(arena, packed, &unpacked));
        cr_assert(str_eq(unpacked, bytes), "case %zu", i);
    }
}

Test(bao_format, a_damaged_stream_never_gives_other_bytes)
{
    uint64_t seed = 2;
    const Str bytes = drawn_bytes(&seed, 300, 3);
    for (size_t i = 0; i < COUNT_OF(METHODS); i++) {
        Str packed;
        Str unpacked;
        assert_ok(bao_compress(arena, METHODS[i], bytes, &packed));
        for (size_t at = 1; at < packed.len; at++)
            cr_assert(failed(bao_decompress(arena, with_flipped_bit(packed, at), &unpacked)) ||
                      str_eq(unpacked, bytes));
        assert_fails(bao_decompress(arena, str_slice(packed, 0, packed.len - 1), &unpacked), ERR_INVALID);
    }
}

Test(bao_format, methods_that_are_not_read_are_named)
{
    Str unpacked;
    assert_fails(bao_decompress(arena, STR("L..."), &unpacked), ERR_INVALID);
    cr_assert_not_null(strstr(error_message(), "LZW"));
}

Test(bao_format, a_record_opens_only_under_its_name_and_term)
{
    const BaoTerm terms[] = {{1, STR("0123456789abcdef0123456789abcdef")},
                             {3, STR("fedcba9876543210fedcba9876543210")}};
    const BaoKeyring both = {terms, 2};
    const BaoKeyring older = {terms, 1};
    Str record;
    Str text;
    assert_ok(bao_record_encrypt(arena, &both, STR("a/b"), STR("text"), &record));
    cr_assert(str_starts(record, STR("\0\0\0\3\2")));
    assert_ok(bao_record_decrypt(arena, &both, STR("a/b"), record, &text));
    assert_str(text, "text");
    assert_fails(bao_record_decrypt(arena, &both, STR("a/c"), record, &text), ERR_INVALID);
    assert_fails(bao_record_decrypt(arena, &older, STR("a/b"), record, &text), ERR_NOT_FOUND);
    for (size_t at = 0; at < record.len; at++) {
        cr_assert(failed(bao_record_decrypt(arena, &both, STR("a/b"), with_flipped_bit(record, at), &text)));
        cr_assert(failed(bao_record_decrypt(arena, &both, STR("a/b"), str_slice(record, 0, at), &text)));
    }

    assert_ok(aead_encrypt(arena, str_data(terms[0].key), STR("\0\0\0\1\1"), STR_EMPTY, STR("oldest form"), &record));
    assert_ok(bao_record_decrypt(arena, &both, STR("any"), record, &text));
    assert_str(text, "oldest form");
}

Test(bao_format, the_unset_time_is_zero_in_any_zone)
{
    const Json *times = NULL;
    Time time = 1;
    assert_ok(go_json_parse(arena,
                            STR("{\"utc\":\"0001-01-01T00:00:00Z\",\"west\":\"0000-12-31T16:07:02-07:52\","
                                "\"set\":\"1970-01-01T01:00:01.5+01:00\",\"bad\":5}"),
                            &times));
    for (const char *const *key = (const char *[]){"utc", "west", "absent", NULL}; *key != NULL; key++) {
        assert_ok(go_json_get_time(times, *key, &time));
        cr_assert_eq(time, 0, "%s", *key);
    }
    assert_ok(go_json_get_time(times, "set", &time));
    cr_assert_eq(time, 1500 * MILLISECOND);
    assert_fails(go_json_get_time(times, "bad", &time), ERR_INVALID);
}

Test(bao_format, a_message_keeps_nul_in_text_and_orders_its_maps)
{
    Json *metadata = json_new_object(arena);
    json_set_str(metadata, "b", STR("x\0y"));
    json_set_str(metadata, "a", STR_EMPTY);
    Bao__KvMetadata sent = BAO__KV_METADATA__INIT;
    sent.custom_metadata = proto_new_map(arena, metadata, &sent.n_custom_metadata);
    sent.delete_version_after = proto_new_time(arena, -SECOND);
    const Str bytes = proto_encode(arena, &sent.base);

    Bao__KvMetadata *received = NULL;
    assert_ok(PROTO_DECODE(arena, kv_metadata, bytes, &received));
    assert_str(json_to_text(arena, proto_map(arena, received->custom_metadata, received->n_custom_metadata)),
               "{\"a\":\"\",\"b\":\"x\\u0000y\"}");
    cr_assert_eq(proto_time(received->delete_version_after), -SECOND);
    assert_fails(PROTO_DECODE(arena, kv_metadata, str_slice(bytes, 0, bytes.len - 1), &received), ERR_INVALID);
}
