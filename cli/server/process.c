#include "cli/server/process.h"

#include <dirent.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/log.h"
#include "base/metrics.h"
#include "base/os/file.h"

#define THREADS "/proc/self/task"

/*
 * Signals that would end a C program, but not a Go program such as OpenBao. Without SIGXFSZ, a limit on the size of
 * files fails the write, as a full disk does.
 */
static const int IGNORED_SIGNALS[] = {SIGPIPE, SIGALRM, SIGXCPU, SIGXFSZ, SIGVTALRM, SIGPROF, SIGIO, SIGPWR};

/* A handler that is there already is a profiler's or a debugger's, and stays. */
static RESULT ignore_signal(int number)
{
    struct sigaction current;
    ENSURE(sigaction(number, NULL, &current) == 0 &&
               (current.sa_handler != SIG_DFL || signal(number, SIG_IGN) != SIG_ERR),
           ERR_INTERNAL, "cannot ignore signal %d: %s", number, strerror(errno));
    return OK;
}

static sigset_t awaited_signals(bool with_stop)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGUSR1);
    sigaddset(&signals, SIGUSR2);
    if (with_stop) {
        sigaddset(&signals, SIGINT);
        sigaddset(&signals, SIGTERM);
    }
    return signals;
}

static RESULT prepare_signals(void)
{
    const sigset_t held = awaited_signals(false);
    pthread_sigmask(SIG_BLOCK, &held, NULL);
    for (size_t i = 0; i < COUNT_OF(IGNORED_SIGNALS); i++)
        GUARD(ignore_signal(IGNORED_SIGNALS[i]));
    for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
        GUARD(ignore_signal(number));
    return OK;
}

RESULT process_prepare(void)
{
    /* The sanitizers trace their own process and read its /proc files. */
#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
    ENSURE(prctl(PR_SET_DUMPABLE, 0) == 0, ERR_INTERNAL, "cannot turn off core dumps: %s", strerror(errno));
#endif
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files); /* if this fails, the old limit will do */
    }
    return prepare_signals();
}

void process_hold_signals(void)
{
    const sigset_t signals = awaited_signals(true);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

ProcessSignal process_await_signal(void)
{
    const sigset_t signals = awaited_signals(true);
    int number = 0;
    switch (sigwait(&signals, &number) == 0 ? number : SIGTERM) {
    case SIGHUP:
        return PROCESS_RELOAD;
    case SIGUSR1:
        return PROCESS_LOG_METRICS;
    case SIGUSR2:
        return PROCESS_LOG_THREADS;
    default:
        return PROCESS_STOP;
    }
}

RESULT process_log_metrics(void)
{
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    ENSURE_ALLOCATED(arena);
    MetricReading *readings = NULL;
    size_t count = 0;
    GUARD(metrics_read(arena, clock_monotonic(), &readings, &count));
    for (const MetricReading *it = readings; it < readings + count; it++) {
        if (it->kind == METRIC_SUMMARY)
            log_info("metrics", "%.*s: %lld in %.3f ms", STR_ARG(it->name), (long long)it->value, it->sum);
        else
            log_info("metrics", "%.*s: %lld", STR_ARG(it->name), (long long)it->value);
    }
    return OK;
}

static Str thread_file(Arena *arena, const char *thread, const char *name)
{
    Str text;
    return failed(file_read_value(arena, str_format(arena, THREADS "/%s/%s", thread, name), &text)) ? STR_EMPTY : text;
}

DEFINE_CLEANUP(DIR, closedir)

RESULT process_log_threads(void)
{
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    ENSURE_ALLOCATED(arena);
    SCOPED(closedir) DIR *threads = opendir(THREADS);
    ENSURE(threads != NULL, ERR_INTERNAL, "cannot read " THREADS ": %s", strerror(errno));
    for (const struct dirent *entry; (entry = readdir(threads)) != NULL;) {
        /* It starts with "ID (NAME) STATE", and is gone if the thread has just ended. */
        const Str status = entry->d_name[0] != '.' ? thread_file(arena, entry->d_name, "stat") : STR_EMPTY;
        const size_t name_end = str_find_last_byte(status, ')');
        if (name_end == STR_NOT_FOUND)
            continue;
        const Str place = thread_file(arena, entry->d_name, "wchan");
        const bool waits = place.len > 0 && !str_is(place, "0");
        log_info("threads", "thread %.*s is in state %.*s%s%s", STR_ARG(str_slice(status, 0, name_end + 1)),
                 STR_ARG(str_slice(status, name_end + 2, name_end + 3)), waits ? ", and waits in " : "",
                 waits ? place.ptr : "");
    }
    return OK;
}

static void remove_path(void *path)
{
    (void)remove(path);
}

RESULT process_remove_later(Arena *arena, Str path)
{
    return arena_defer(arena, remove_path, (void *)str_copy(arena, path).ptr);
}

RESULT process_write_pid_file(Arena *arena, Str path)
{
    GUARD(error_context(file_write(arena, path, str_format(arena, "%d", getpid()), 0644), "pid_file"));
    return process_remove_later(arena, path);
}
