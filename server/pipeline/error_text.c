#include "server/pipeline/error_text.h"

static Str text_of(const Attempt *attempt, bool wraps)
{
    if (attempt->error.len == 0 || !wraps || !attempt_needs_caller(attempt))
        return attempt->error;
    return str_format(attempt->request.arena, "1 error occurred:\n\t* %.*s\n\n", STR_ARG(attempt->error));
}

static bool is_go_error(const Attempt *attempt)
{
    return attempt->result.is_wrapped || (attempt->result.kind == ERR_INTERNAL && attempt->is_authorised);
}

Str error_text_for_client(const Attempt *attempt)
{
    return text_of(attempt, is_go_error(attempt));
}

Str error_text_for_audit(const Attempt *attempt)
{
    return text_of(attempt, is_go_error(attempt) || (attempt->result.kind == ERR_DENIED && !attempt->is_authorised));
}
