/* libFuzzer's entry points, and the shared checks. */
#include "tests/fuzz/fuzz.h"

#include <sanitizer/asan_interface.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "tests/fuzz/confine.h"

int LLVMFuzzerInitialize(const int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

void __ubsan_on_report(void);
void __ubsan_get_current_report_data(const char **kind, const char **message, const char **file, unsigned *line,
                                     unsigned *column, char **address);

static Arena *lasting;
static Str seed_folder;

void fuzz_fail(const char *file, int line, const char *what)
{
    (void)fprintf(stderr, "%s:%d: check failed: %s\nthe latest error: %s\n", file, line, what, error_message());
    abort();
}

/* Any report of UBSan's is a failure, but that of NULL + 0: compilers define it, as the C standard after C23 does. */
void __ubsan_on_report(void)
{
    const char *kind = NULL;
    const char *message = NULL;
    const char *file = NULL;
    unsigned line = 0;
    unsigned column = 0;
    char *address = NULL;
    __ubsan_get_current_report_data(&kind, &message, &file, &line, &column, &address);
    if (strcmp(kind, "nullptr-with-offset") != 0)
        fuzz_fail(file, (int)line, message);
}

bool has_marker(Str text)
{
    return str_find(text, STR(MARKER)) != STR_NOT_FOUND;
}

bool is_accepted(Result result)
{
    CHECK(result.kind < ERR_THROTTLED);
    CHECK(!failed(result) || error_message()[0] != '\0');
    return !failed(result);
}

bool is_accepted_discreetly(Result result)
{
    CHECK(!failed(result) || !has_marker(str_of(error_message())));
    return is_accepted(result);
}

Str exact_copy(Arena *arena, Str bytes)
{
    char *copy = arena_alloc_raw(arena, bytes.len);
    CHECK(copy != NULL);
    return str_bytes(memcpy(copy, str_data(bytes), bytes.len), bytes.len);
}

Str next_part(Arena *arena, Str *rest)
{
    const Str part = str_slice(*rest, 0, str_find(*rest, STR(DIVIDER)));
    *rest = str_from(*rest, part.len + STR(DIVIDER).len);
    return exact_copy(arena, part);
}

const Json *json_of(Arena *arena, const char *text)
{
    const Json *value = NULL;
    Buf spelled = buf_new(arena);
    for (; *text != '\0'; text++)
        buf_add(&spelled, *text == '\'' ? STR("\"") : str_bytes(text, 1));
    CHECK_OK(json_parse(arena, buf_str(&spelled), NULL, &value));
    return value;
}

void check_json_round_trip(Arena *arena, const Json *value)
{
    const Str text = exact_copy(arena, json_to_text(arena, value));
    const Json *again = NULL;
    CHECK(str_is_utf8(text));
    CHECK_OK(json_parse(arena, text, NULL, &again));
    CHECK(json_same(value, again));
}

uint32_t next_chance(uint64_t *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(*state >> 33);
}

void add_seed(Arena *arena, Str input)
{
    static unsigned count;
    if (seed_folder.len == 0)
        return;
    FILE *file = fopen(str_format(arena, "%.*s/made-%u", STR_ARG(seed_folder), count++).ptr, "wbe");
    CHECK(file != NULL && fwrite(str_data(input), 1, input.len, file) == input.len && fclose(file) == 0);
}

void add_numbered_seeds(Arena *arena, size_t number, Str text)
{
    const Str start = str_format(arena, "%zu ", number);
    const Json *document = NULL;
    add_seed(arena, str_concat(arena, start, text));
    if (failed(json_parse(arena, text, NULL, &document)))
        return;
    JSON_EACH_MEMBER (member, document) {
        const Json *changes[] = {NULL, json_new_int(arena, INT64_MAX), json_new_int(arena, INT64_MIN)};
        for (size_t i = 0; i < (member->value->kind == JSON_NUMBER ? COUNT_OF(changes) : 1); i++) {
            Json *changed = json_copy_object(arena, document);
            json_set_key(changed, member->key, changes[i]);
            add_seed(arena, str_concat(arena, start, json_to_text(arena, changed)));
        }
    }
}

/* Without this, an overrun that stays within an arena's block would go unseen. */
static void check_that_arenas_are_poisoned(void)
{
    const char *bytes = arena_alloc_raw(lasting, 8);
    CHECK(bytes != NULL && arena_alloc_raw(lasting, 8) != NULL);
    CHECK(!__asan_address_is_poisoned(bytes + 7) && __asan_address_is_poisoned(bytes + 8));
    Buf text = buf_new(lasting);
    buf_add(&text, STR("abc"));
    CHECK(__asan_address_is_poisoned(buf_str(&text).ptr + sizeof "abc"));
}

/* libFuzzer ends well on SIGUSR1. */
static void stop_at_cpu_limit(UNUSED int number)
{
    (void)raise(SIGUSR1);
}

__attribute__((weak)) void fuzz_prepare(UNUSED Arena *arena)
{
}

int LLVMFuzzerInitialize(const int *count, char ***arguments)
{
    for (int i = 1; i < *count; i++) {
        if (str_starts(str_of((*arguments)[i]), STR("--seeds=")))
            seed_folder = str_without_prefix(str_of((*arguments)[i]), STR("--seeds="));
    }
    CHECK(signal(SIGXCPU, stop_at_cpu_limit) != SIG_ERR);
    confine_process();
    log_configure(LOG_LEVEL_OFF, false);
    lasting = arena_new(4096);
    CHECK(lasting != NULL);
    check_that_arenas_are_poisoned();
    fuzz_prepare(lasting);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    CHECK(arena != NULL);
    error_set("%s", "");
    fuzz_one(arena, str_bytes(bytes, size));
    confined_file = STR_EMPTY;
    confined_variables = NULL;
    return 0;
}
