#include "base/log.h"

#include "tests/unit/checks.h"

Test(log, what_a_terminal_would_obey_is_escaped)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    Buf line = buf_new(arena);
    log_add_escaped(&line, STR("\n\x1b[ \xc2\x9b \x9b \xe2\x80\xa8 \xc3\xa9"));
    assert_str(buf_str(&line), "\\x0a\\x1b[ \\xc2\\x9b \\x9b \\xe2\\x80\\xa8 \xc3\xa9");
}
