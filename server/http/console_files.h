/* The files under console/, which embed.py turns into C. */
#pragma once

#include "base/str.h"

typedef struct {
    Str name; /* below console/ */
    Str media_type;
    Str contents;
} ConsoleFile;

/* It ends in a row without a name. */
extern const ConsoleFile CONSOLE_FILES[];
