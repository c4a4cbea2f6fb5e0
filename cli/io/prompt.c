#include "cli/io/prompt.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <termios.h>
#include <unistd.h>

#include "base/buf.h"
#include "cli/core/safe_print.h"

#define ENSURE_TERMINAL(condition) ENSURE(condition, ERR_INVALID, "cannot use the terminal: %s", strerror(errno))

typedef struct {
    const char *label;
    struct termios original;
    int signals; /* a signalfd, readable while a signal is pending */
    Buf line;
    bool is_complete;
} Prompt;

static void erase_character(Buf *line)
{
    while (line->len > 0 && (line->ptr[--line->len] & 0xc0) == 0x80)
        continue;
}

static RESULT take_key(Prompt *prompt, bool has_hung_up)
{
    const cc_t *keys = prompt->original.c_cc;
    cc_t key = 0;
    const ssize_t count = read(STDIN_FILENO, &key, 1);
    if (count == 0 && !has_hung_up)
        return OK;
    ENSURE(count == 1 && key != keys[VEOF], ERR_INVALID, "the input ended");
    if (key == '\n' || key == '\r')
        prompt->is_complete = true;
    else if (key == keys[VERASE] || key == '\b')
        erase_character(&prompt->line);
    else if (key == keys[VKILL])
        prompt->line.len = 0;
    else
        buf_add_byte(&prompt->line, (char)key);
    return OK;
}

static RESULT read_until_signal(Prompt *prompt)
{
    while (!prompt->is_complete) {
        struct pollfd ready[] = {{prompt->signals, POLLIN}, {STDIN_FILENO, POLLIN}};
        ENSURE_TERMINAL(TEMP_FAILURE_RETRY(poll(ready, COUNT_OF(ready), -1)) > 0);
        if (ready[0].revents != 0)
            return OK;
        GUARD(take_key(prompt, (ready[1].revents & ~POLLIN) != 0));
    }
    return OK;
}

/* The terminal's own line editing is off, since it cuts a line at 4,095 bytes, and a JWT may be longer. */
static RESULT ask(Prompt *prompt)
{
    ENSURE_TERMINAL(tcgetattr(STDIN_FILENO, &prompt->original) == 0);
    struct termios hidden = prompt->original;
    hidden.c_lflag &= ~(tcflag_t)(ECHO | ICANON);
    hidden.c_cc[VMIN] = 0; /* a read must not wait: Ctrl-C can discard the keys that poll has just seen */
    hidden.c_cc[VTIME] = 0;
    ENSURE_TERMINAL(tcsetattr(STDIN_FILENO, TCSANOW, &hidden) == 0);
    print_err("%s (will be hidden): ", prompt->label);
    prompt->line.len = 0;
    const Result result = read_until_signal(prompt);
    /* The rest of a paste of several lines must not reach the shell. */
    tcsetattr(STDIN_FILENO, TCSAFLUSH, &prompt->original);
    print_err("\n");
    return result;
}

Result prompt_hidden(Arena *arena, const char *label, Str *out)
{
    static const int SIGNALS[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
    sigset_t held;
    sigemptyset(&held);
    for (size_t i = 0; i < COUNT_OF(SIGNALS); i++)
        sigaddset(&held, SIGNALS[i]);
    Prompt prompt = {.label = label, .signals = signalfd(-1, &held, SFD_CLOEXEC), .line = buf_new(arena)};
    ENSURE_TERMINAL(prompt.signals >= 0);

    /* A signal takes effect once the terminal is restored. If the program goes on after it, it asks again. */
    Result result = OK;
    while (!failed(result) && !prompt.is_complete) {
        sigset_t before;
        pthread_sigmask(SIG_BLOCK, &held, &before);
        result = ask(&prompt);
        pthread_sigmask(SIG_UNBLOCK, &held, NULL);
        pthread_sigmask(SIG_SETMASK, &before, NULL);
    }
    close(prompt.signals);
    *out = buf_str(&prompt.line);
    return result;
}
