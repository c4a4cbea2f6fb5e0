/* What the fuzz targets share. A target is one file that defines fuzz_one, and perhaps fuzz_prepare. */
#pragma once

#include "base/json/json.h"
#include "tests/rig/divert.h"

/* Stands for a secret. No error may hold it. */
#define MARKER "mArKeR7f3a9c"
/* Divides an input into parts. */
#define DIVIDER "\n--\n"

/* Runs once, before the first input. The arena lives as long as the process. */
void fuzz_prepare(Arena *arena);

/* Tries one input. The arena is freed afterwards. */
void fuzz_one(Arena *arena, Str input);

/* Ends the process, so that libFuzzer keeps the input. */
_Noreturn void fuzz_fail(const char *file, int line, const char *what);
#define CHECK(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))
#define CHECK_OK(call) CHECK(!failed(call))

bool has_marker(Str text);

/* Whether a call succeeded. If not, it must blame its input, with a message. */
bool is_accepted(Result result);
/* The same, and the message must not hold the marker. */
bool is_accepted_discreetly(Result result);

/* A copy with nothing readable behind it, not even a NUL. */
Str exact_copy(Arena *arena, Str bytes);
/* Takes what comes before the next DIVIDER off `rest`, as an exact copy. */
Str next_part(Arena *arena, Str *rest);

/* For text that is known to be JSON once its single quotes are double ones. */
const Json *json_of(Arena *arena, const char *text);
/* The value must be written as text that reads back as the same value. */
void check_json_round_trip(Arena *arena, const Json *value);

/* The next of a run of numbers that look random. */
uint32_t next_chance(uint64_t *state);

/* In fuzz_prepare: adds an input that the product made to the corpus, if --seeds=FOLDER names one. */
void add_seed(Arena *arena, Str input);
/* Adds the number, a space and the text; and if that is a JSON object, the same with each member null, and with each of
 * its numbers at either extreme. */
void add_numbered_seeds(Arena *arena, size_t number, Str text);

/* For LLVMFuzzerCustomMutator. Half of the time it changes one value of a part that ends in a JSON object. */
size_t mutate_json(uint8_t *bytes, size_t size, size_t max_size, unsigned seed);
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t max_size, unsigned seed);

/* Changing bytes seldom turns JSON into other JSON, so a target whose input is mostly JSON says this. */
#define MUTATE_AS_JSON                                                                          \
    size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t max_size, unsigned seed) \
    {                                                                                           \
        return mutate_json(bytes, size, max_size, seed);                                        \
    }
