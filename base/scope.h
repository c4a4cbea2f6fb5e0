/* Cleanup bound to a scope, so that an early return leaks nothing. */
#pragma once

#include <pthread.h>
#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define UNUSED __attribute__((unused))
#define CACHE_LINE 64

/* After DEFINE_CLEANUP(Arena, arena_free), `SCOPED(arena_free) Arena *a = ...` is freed as it leaves scope. */
#define DEFINE_CLEANUP(Type, release)                    \
    static inline void release##_at_exit(Type **pointer) \
    {                                                    \
        if (*pointer != NULL)                            \
            release(*pointer);                           \
    }
#define SCOPED(release) __attribute__((cleanup(release##_at_exit)))

/* Hands a scoped pointer to a new owner: yields its value and leaves NULL behind. */
#define TAKE(pointer)                           \
    __extension__({                             \
        __typeof__(pointer) taken_ = (pointer); \
        (pointer) = NULL;                       \
        taken_;                                 \
    })

DEFINE_CLEANUP(pthread_mutex_t, pthread_mutex_unlock)
DEFINE_CLEANUP(pthread_rwlock_t, pthread_rwlock_unlock)

#define SCOPE_JOIN_(a, b) a##b
#define SCOPE_JOIN(a, b) SCOPE_JOIN_(a, b)
#define SCOPE_HOLD(Type, lock, unlock, pointer) \
    SCOPED(unlock) UNUSED Type *SCOPE_JOIN(held_, __LINE__) = (lock(pointer), (pointer))

/* Each holds its lock until the end of the enclosing block. */
#define HOLD_MUTEX(mutex) SCOPE_HOLD(pthread_mutex_t, pthread_mutex_lock, pthread_mutex_unlock, mutex)
#define HOLD_READ_LOCK(lock) SCOPE_HOLD(pthread_rwlock_t, pthread_rwlock_rdlock, pthread_rwlock_unlock, lock)
#define HOLD_WRITE_LOCK(lock) SCOPE_HOLD(pthread_rwlock_t, pthread_rwlock_wrlock, pthread_rwlock_unlock, lock)

/* Initialises a mutex that every request holds for a moment. A waiting thread spins briefly, which costs less than
 * sleeping. */
#define BRIEF_MUTEX PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP
