/* Counts the calls that can fail, on all threads, and fails the chosen one. */
#pragma once

#include "base/json/json.h"
#include "tests/rig/divert.h"

typedef enum {
    FAULT_STORAGE,
    FAULT_ALLOCATION,
    FAULT_RANDOM,
    FAULT_OPENSSL, /* an allocation of its own */
    FAULT_KINDS,
} FaultKind;

typedef struct {
    FaultKind kind;
    size_t number; /* from 1; 0 fails nothing */
    bool lasts;    /* all later calls of the kind fail too */
} Fault;

#define MAX_FRAMES 24

/* The fault that is armed. tests/faults/test_failing_server.py has the same layout. */
typedef struct {
    _Atomic uint64_t number;
    _Atomic uint64_t calls;
    uint64_t kind;
    uint64_t lasts;
    uint64_t stack[MAX_FRAMES];
} Trap;

extern Trap *fault_trap;

/* Counting starts anew. */
void fault_arm(Fault fault);
/* Returns whether a call has failed. */
bool fault_disarm(void);

/* Counts a call, and says whether it is to fail. */
bool fault_strikes(FaultKind kind);

/* Between these two the thread's calls are neither counted nor failed. */
void fault_suspend(void);
void fault_resume(void);

/* The stack of the first call that failed, as offsets into the program. */
Json *fault_stack(Arena *arena);
