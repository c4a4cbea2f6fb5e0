#include "base/crypto.h"

#include <sys/wait.h>
#include <unistd.h>

#include "tests/unit/checks.h"

Test(crypto, small_random_values_never_repeat_across_refills)
{
    enum {
        COUNT = 500,
        SIZE = 12
    };
    static uint8_t values[COUNT][SIZE];
    for (size_t i = 0; i < COUNT; i++) {
        cr_assert(!failed(random_bytes(values[i], SIZE)));
        for (size_t earlier = 0; earlier < i; earlier++)
            cr_assert(memcmp(values[earlier], values[i], SIZE) != 0);
    }
}

Test(crypto, a_forked_child_draws_other_random_bytes_than_its_parent)
{
    uint8_t ours[12];
    uint8_t theirs[sizeof ours];
    int ends[2];
    cr_assert(!failed(random_bytes(ours, sizeof ours)) && pipe(ends) == 0);
    const pid_t child = fork();
    const bool has_drawn = !failed(random_bytes(ours, sizeof ours));
    if (child == 0)
        _exit(!has_drawn || write(ends[1], ours, sizeof ours) != sizeof ours);

    int status = -1;
    cr_assert(has_drawn && waitpid(child, &status, 0) == child && status == 0);
    cr_assert(read(ends[0], theirs, sizeof theirs) == sizeof theirs);
    cr_assert(memcmp(ours, theirs, sizeof ours) != 0);
}
