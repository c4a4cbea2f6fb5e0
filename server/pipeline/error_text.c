#include "server/pipeline/error_text.h"

static Str text_of(const Call *call, bool wraps)
{
    if (call->error.len == 0 || !wraps || !call_needs_caller(call))
        return call->error;
    return str_format(call->request.arena, "1 error occurred:\n\t* %.*s\n\n", STR_ARG(call->error));
}

static bool is_go_error(const Call *call)
{
    return call->result.is_wrapped || (call->result.kind == ERR_INTERNAL && call->is_authorised);
}

Str error_text_for_client(const Call *call)
{
    return text_of(call, is_go_error(call));
}

Str error_text_for_audit(const Call *call)
{
    return text_of(call, is_go_error(call) || (call->result.kind == ERR_DENIED && !call->is_authorised));
}
