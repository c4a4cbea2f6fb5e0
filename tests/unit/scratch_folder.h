/* For a TestSuite's `.init` and `.fini`: an arena, and an empty working directory. Each test has its own process. */
#pragma once

#include <criterion/criterion.h>
#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

#include "base/os/file.h"

static Arena *arena;
static char scratch_folder[] = P_tmpdir "/coffer-test-XXXXXX";

static inline void enter_scratch_folder(void)
{
    arena = arena_new(4096);
    cr_assert(arena != NULL && mkdtemp(scratch_folder) != NULL && chdir(scratch_folder) == 0);
}

static inline int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int kind,
                               UNUSED struct FTW *walk)
{
    return remove(path);
}

static inline void leave_scratch_folder(void)
{
    nftw(scratch_folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    arena_free(arena);
}

static inline Str put_file(const char *name, Str contents)
{
    cr_assert(!failed(file_write(arena, str_of(name), contents, 0600)), "%s", error_message());
    return str_of(name);
}
