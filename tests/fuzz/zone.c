/* A time zone's file. */
#include "base/os/file.h"
#include "policy/cel/eval/time_zone_file.h"
#include "tests/fuzz/confine.h"
#include "tests/fuzz/fuzz.h"

/* CEL's timestamps lie in the years 1 to 9999. */
#define FIRST_SECOND (-62135596800)
#define LAST_SECOND 253402300799

void fuzz_prepare(Arena *arena)
{
    static const char *const NAMES[] = {"UTC", "Asia/Kathmandu", "Europe/Dublin", "America/Nuuk", "Pacific/Norfolk"};
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        Str bytes;
        CHECK_OK(file_read(arena, str_format(arena, "/usr/share/zoneinfo/%s", NAMES[i]), FILE_DEFAULT_LIMIT, &bytes));
        CHECK(zone_file_read(bytes, &(ZoneFile){0}));
        add_seed(arena, bytes);
    }
}

void fuzz_one(Arena *arena, Str input)
{
    static const int64_t TIMES[] = {FIRST_SECOND, -1, START_SECONDS, 4102444800, 4118083200, LAST_SECOND};
    ZoneFile zone;
    if (!zone_file_read(exact_copy(arena, input), &zone))
        return;
    for (size_t i = 0; i < COUNT_OF(TIMES); i++) {
        int32_t offset = 0;
        CHECK(zone_file_offset(&zone, TIMES[i], &offset) || offset == 0);
    }
}
