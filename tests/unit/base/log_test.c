#include "base/log.h"

#include <criterion/criterion.h>
#include <criterion/redirect.h>

#include "tests/unit/checks.h"

Test(log, what_a_terminal_would_obey_is_escaped)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    Buf line = buf_new(arena);
    log_add_escaped(&line, STR("\n\x1b[ \xc2\x9b \x9b \xe2\x80\xa8 \xc3\xa9"));
    assert_str(buf_str(&line), "\\x0a\\x1b[ \\xc2\\x9b \\x9b \\xe2\\x80\\xa8 \xc3\xa9");
}

Test(log, a_failure_keeps_its_file_and_line_apart_from_its_message)
{
    const Result result = FAIL(ERR_INVALID, "line %d", __LINE__);
    char expected[64];
    (void)snprintf(expected, sizeof expected, "tests/unit/base/log_test.c:%s", error_message() + strlen("line "));
    assert_fails(error_context(result, "context"), ERR_INVALID);
    cr_assert(str_ends(str_of(error_origin()), str_of(expected)), "%s", error_origin());
    cr_assert_null(strstr(error_message(), "log_test.c"));
}

Test(log, the_origin_of_a_final_failure_is_shown_at_the_debug_level_only, .init = cr_redirect_stderr)
{
    log_failure_origin("test", FAIL_AT("info.c:1", ERR_INVALID, "no"));
    log_configure(LOG_LEVEL_DEBUG, true);
    log_failure_origin("test", OK);
    log_failure_origin("test", FAIL_AT("conflict.c:2", ERR_CONFLICT, "no"));
    log_failure_origin("test", FAIL_AT("../a/\"b.c:3", ERR_INVALID, "no"));
    (void)fclose(stderr);
    char line[256] = "";
    cr_assert_not_null(fgets(line, sizeof line, cr_get_redirected_stderr()));
    assert_str(str_slice(str_of(line), 0, str_find(str_of(line), STR("@timestamp"))),
               "{\"@level\":\"debug\",\"@message\":\"failed at a/\\\"b.c:3\",\"@module\":\"test\",\"");
    cr_assert_null(fgets(line, sizeof line, cr_get_redirected_stderr()));
}
