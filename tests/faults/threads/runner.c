/* Runs each test in a process of its own, as Criterion does. */
#include <criterion/criterion.h>
#include <sys/wait.h>
#include <unistd.h>

static Registered *registered;

void runner_register(Registered *item)
{
    item->next = registered;
    registered = item;
}

void runner_fail(const char *file, int line)
{
    (void)fprintf(stderr, "%s:%d: an assertion does not hold\n", file, line);
    _exit(EXIT_FAILURE);
}

static Registered suite_of(const Registered *test)
{
    for (const Registered *item = registered; item != NULL; item = item->next) {
        if (item->run == NULL && strcmp(item->suite, test->suite) == 0)
            return *item;
    }
    return (Registered){0};
}

static bool passes(const Registered *test)
{
    const pid_t child = fork();
    if (child == 0) {
        const Registered suite = suite_of(test);
        if (suite.init != NULL)
            suite.init();
        test->run();
        if (suite.fini != NULL)
            suite.fini();
        exit(EXIT_SUCCESS); /* the sanitizer changes the status if it has reported anything */
    }
    int status = 0;
    return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

int main(void)
{
    int tests = 0;
    int failures = 0;
    for (const Registered *item = registered; item != NULL; item = item->next) {
        tests += item->run != NULL;
        if (item->run != NULL && !passes(item))
            failures += fprintf(stderr, "FAILED: %s/%s\n", item->suite, item->name) != 0;
    }
    printf("%d tests, %d failed\n", tests, failures);
    return tests > 0 && failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
