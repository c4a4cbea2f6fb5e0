#include "base/crypto/crypto.h"

#include <sys/wait.h>
#include <unistd.h>

#include "tests/unit/checks.h"

Test(crypto, uuids_never_repeat_across_refills)
{
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    Str uuids[200];
    for (size_t i = 0; i < COUNT_OF(uuids); i++) {
        cr_assert(!failed(random_uuid(scratch, &uuids[i])));
        for (size_t earlier = 0; earlier < i; earlier++)
            cr_assert(!str_eq(uuids[earlier], uuids[i]));
    }
}

Test(crypto, a_forked_child_draws_another_uuid_than_its_parent)
{
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    Str ours = STR_EMPTY;
    int ends[2] = {0};
    cr_assert(!failed(random_uuid(scratch, &ours)) && pipe(ends) == 0);
    const pid_t child = fork();
    const bool has_drawn = !failed(random_uuid(scratch, &ours));
    if (child == 0)
        _exit(!has_drawn || write(ends[1], ours.ptr, ours.len) != (ssize_t)ours.len);

    int status = -1;
    char theirs[64];
    cr_assert(has_drawn && waitpid(child, &status, 0) == child && status == 0);
    cr_assert(read(ends[0], theirs, sizeof theirs) == (ssize_t)ours.len);
    cr_assert(!str_eq(ours, str_bytes(theirs, ours.len)));
}
