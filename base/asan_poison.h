/* Tells ASan which bytes of an arena's block are not to be touched. It would see only overruns of the whole block. */
#pragma once

#if defined(__SANITIZE_ADDRESS__)
#define HAS_ADDRESS_SANITIZER 1
#elif defined(__has_feature) /* clang's way to say it */
#define HAS_ADDRESS_SANITIZER __has_feature(address_sanitizer)
#endif

#if HAS_ADDRESS_SANITIZER
#include <sanitizer/asan_interface.h>
#define POISONED_GAP 16 /* after each allocation */
#else
#define ASAN_POISON_MEMORY_REGION(memory, size) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(memory, size) ((void)0)
#define POISONED_GAP 0
#endif
