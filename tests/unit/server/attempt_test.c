#include "server/pipeline/attempt.h"

#include "api/records/areas.h"
#include "tests/unit/checks.h"

static RESULT ask_for_a_token(UNUSED Request *request, Response *response)
{
    static const Login LOGIN;
    response->login = &LOGIN;
    return OK;
}

static RESULT hand_out_a_token(Request *request, Response *response)
{
    response->auth = json_new_object(request->arena);
    return OK;
}

static RESULT handle_in_an_engine(Handler handler, unsigned flags)
{
    SCOPED(arena_free) Arena *arena = test_arena();
    const Route route = {"a", "", flags, .write = handler};
    const Mount mount = {.area = AREA_FIRST_MOUNT, .path = STR("engine/"), .type = STR("kv")};
    Attempt attempt = {
        .request = {.arena = arena, .operation = OP_UPDATE, .mount = &mount},
        .match = {.route = &route, .other = &route},
        .flags = flags,
        .is_authorised = true,
    };
    return attempt_handle(&attempt);
}

Test(attempt, only_a_login_route_can_ask_for_a_token)
{
    assert_ok(handle_in_an_engine(ask_for_a_token, ROUTE_LOGIN));
    assert_fails(handle_in_an_engine(ask_for_a_token, 0), ERR_INTERNAL);
}

Test(attempt, an_engine_cannot_hand_out_a_token)
{
    assert_fails(handle_in_an_engine(hand_out_a_token, 0), ERR_INTERNAL);
}
