#include "server/cli/process.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/file.h"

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
    ENSURE(signal(SIGPIPE, SIG_IGN) != SIG_ERR, ERR_INTERNAL, "cannot ignore SIGPIPE");
    /* A limit on the size of files then fails the write, as a full disk does. */
    ENSURE(signal(SIGXFSZ, SIG_IGN) != SIG_ERR, ERR_INTERNAL, "cannot ignore SIGXFSZ");
    return OK;
}

static sigset_t awaited_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

void process_hold_signals(void)
{
    const sigset_t signals = awaited_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

ProcessSignal process_await_signal(void)
{
    const sigset_t signals = awaited_signals();
    int number = 0;
    return sigwait(&signals, &number) == 0 && number == SIGHUP ? PROCESS_RELOAD : PROCESS_STOP;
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
