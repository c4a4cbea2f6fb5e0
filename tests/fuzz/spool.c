/* The folder of an audit spool, as a crash or damage may leave it: each part is a file's name, a space and its bytes.
 * Whatever is there, the spool either takes no new entry or delivers it, whole, after a restart. */
#include "server/audit/spool.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/fuzz/confine.h"
#include "tests/fuzz/fuzz.h"

#define MAX_FILES 8
#define MAX_BYTES 65536

DIVERT(int, fsync, (UNUSED int file))
{
    return 0;
}

DIVERT(int, fdatasync, (UNUSED int file))
{
    return 0;
}

static void write_files(Arena *arena, int folder, Str input)
{
    for (size_t i = 0; i < MAX_FILES && input.len > 0; i++) {
        Str name;
        Str bytes;
        if (!str_cut(next_part(arena, &input), ' ', &name, &bytes) || str_has_byte(name, '/'))
            continue;
        const int file = openat(folder, str_copy(arena, name).ptr, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        CHECK(file < 0 || (write(file, str_data(bytes), bytes.len) == (ssize_t)bytes.len && close(file) == 0));
    }
}

/* Opens the spool, delivers all that it holds, and appends `entry`. */
static bool run_once(Str entry, Str awaited)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    Spool *spool = NULL;
    CHECK(arena != NULL);
    CHECK_OK(spool_open(arena, str_of(confined_folder), MAX_BYTES, &spool));
    size_t arrivals = 0;
    Str line;
    for (SpoolOffset at = spool_start(spool); !failed(spool_read(spool, arena, &at, &line)) && line.len > 0;) {
        CHECK(str_find_byte(line, '\n') == line.len - 1);
        arrivals += str_eq(line, awaited);
        spool_release(spool, at);
    }
    CHECK(arrivals == (awaited.len > 0));
    return entry.len > 0 && !failed(spool_append(spool, entry));
}

void fuzz_one(Arena *arena, Str input)
{
    char path[] = "/dev/shm/coffer-spool-XXXXXX";
    confined_folder = mkdtemp(path);
    CHECK(confined_folder != NULL);
    DIR *folder = opendir(path);
    CHECK(folder != NULL);
    write_files(arena, dirfd(folder), input);

    const Str entry = str_format(arena, "%s\n", path);
    if (run_once(entry, STR_EMPTY))
        run_once(STR_EMPTY, entry);

    for (const struct dirent *file = readdir(folder); file != NULL; file = readdir(folder))
        (void)unlinkat(dirfd(folder), file->d_name, 0);
    CHECK(closedir(folder) == 0 && rmdir(path) == 0);
    confined_folder = NULL;
}
