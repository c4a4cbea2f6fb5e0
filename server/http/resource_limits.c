#include "server/http/resource_limits.h"

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/os/file.h"
#include "base/strlist.h"

#define MAX_CONNECTIONS ((size_t)65536)
/* For storage, audit devices and outbound requests. */
#define RESERVED_FILES ((size_t)1024)

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static Str read_setting(Arena *arena, Str folder, const char *name)
{
    Str text;
    const Str path = str_format(arena, "%.*s/%s", STR_ARG(folder), name);
    return failed(file_read(arena, path, FILE_DEFAULT_LIMIT, &text)) ? STR_EMPTY : str_trim(text);
}

static size_t quota_of(Arena *arena, Str folder)
{
    Str quota_text;
    Str period_text;
    if (!str_cut(read_setting(arena, folder, "cpu.max"), ' ', &quota_text, &period_text)) {
        quota_text = read_setting(arena, folder, "cpu.cfs_quota_us");
        period_text = read_setting(arena, folder, "cpu.cfs_period_us");
    }
    int64_t quota = 0;
    int64_t period = 0;
    if (!str_to_int(quota_text, &quota) || !str_to_int(period_text, &period) || quota <= 0 || period <= 0)
        return SIZE_MAX;
    return (size_t)((quota - 1) / period + 1);
}

size_t resource_cpu_quota(Arena *arena, Str root, Str group)
{
    size_t cores = quota_of(arena, root);
    for (; str_starts(group, STR("/")); group.len = str_find_last_byte(group, '/'))
        cores = least(cores, quota_of(arena, str_concat(arena, root, group)));
    return cores;
}

static size_t own_quota(void)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    if (arena == NULL)
        return SIZE_MAX;
    size_t cores = SIZE_MAX;
    Str lines = read_setting(arena, STR("/proc/self"), "cgroup");
    for (Str line; str_next(&lines, '\n', &line);) {
        Str number;
        Str controllers;
        if (!str_next(&line, ':', &number) || !str_next(&line, ':', &controllers))
            continue;
        if (controllers.len == 0)
            cores = least(cores, resource_cpu_quota(arena, STR("/sys/fs/cgroup"), line));
        else if (strlist_has(strlist_split(arena, controllers, ','), STR("cpu")))
            cores = least(cores, resource_cpu_quota(arena, STR("/sys/fs/cgroup/cpu"), line));
    }
    return cores;
}

size_t resource_cores(void)
{
    cpu_set_t allowed;
    const bool has_mask = sched_getaffinity(0, sizeof(allowed), &allowed) == 0;
    const long cores = has_mask ? CPU_COUNT(&allowed) : sysconf(_SC_NPROCESSORS_ONLN);
    return least(cores > 1 ? (size_t)cores : 1, own_quota());
}

size_t resource_claim_connections(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return MAX_CONNECTIONS;
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max}) == 0)
        files.rlim_cur = files.rlim_max;
    return least(files.rlim_cur - least(RESERVED_FILES, files.rlim_cur / 2), MAX_CONNECTIONS);
}
