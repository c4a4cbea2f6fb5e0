/* For test programs that are linked with --wrap. */
#pragma once

/* Declares the function that the linker puts in the place of `name`, and the one that it replaces. */
#define DIVERT(Type, name, parameters) \
    Type __real_##name parameters;     \
    Type __wrap_##name parameters;     \
    Type __wrap_##name parameters
