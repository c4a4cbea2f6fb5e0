/* `coffer namespace move`. The source cluster does the work: this starts it and watches, and may end at any time. */
#include "base/json/numbers.h"
#include "base/strmap.h"
#include "cli/core/safe_print.h"
#include "cli/io/progress.h"
#include "cli/namespace/namespace.h"

typedef struct {
    Client *client;
    Str id;
    Progress progress;
    uint64_t shown_error; /* its hash */
} Watch;

static RESULT report(Watch *watch, const Json *transfer, bool *has_ended)
{
    const Str state = json_get_str(transfer, "state");
    const Str error = json_get_str(transfer, "error");
    ENSURE(!str_starts(state, STR("abort")), ERR_INVALID, "the move was aborted, and the namespace stays: %.*s",
           STR_ARG(error));
    if (error.len > 0 && str_hash(error) != watch->shown_error) {
        progress_clear(&watch->progress);
        print_err("Waiting: %.*s\n", STR_ARG(error));
        watch->shown_error = str_hash(error);
    }
    const int64_t steps =
        json_get_count(transfer, "namespaces_copied") + json_get_count(transfer, "namespaces_verified");
    progress_update(&watch->progress, steps / 2, json_get_count(transfer, "namespaces_found"));
    *has_ended = str_is(state, "done");
    if (!*has_ended)
        return OK;
    progress_finish(&watch->progress);
    print_out("Moved %.*s to cell %lld: %lld namespaces, %lld rows. Writes were paused for %lld ms.\n",
              STR_ARG(json_get_str(transfer, "path")), (long long)json_get_int(transfer, "cell"),
              (long long)json_get_count(transfer, "namespaces_found"), (long long)json_get_int(transfer, "rows"),
              (long long)json_get_int(transfer, "paused_ms"));
    return OK;
}

static RESULT poll_once(Arena *arena, void *context, bool *has_ended)
{
    Watch *watch = context;
    const Json *transfer = NULL;
    GUARD(namespace_call_cells(watch->client, arena, "GET", "transfers", watch->id, NULL, &transfer));
    return report(watch, transfer, has_ended);
}

static RESULT watch_until_ended(Client *client, Str id)
{
    Watch watch = {.client = client, .id = id, .progress = progress_start(STR("Moving"), "namespaces", 0, 0)};
    return progress_poll_until_done(&watch.progress, NAMESPACE_POLL_PAUSE, poll_once, &watch);
}

static RESULT abort_move(Client *client, Arena *arena, Str path)
{
    const Json *running = NULL;
    const Result listed = namespace_call_cells(client, arena, "LIST", "transfers", STR_EMPTY, NULL, &running);
    GUARD(listed.kind == ERR_NOT_FOUND ? OK : listed);
    JSON_EACH_MEMBER (member, json_get(running, "key_info")) {
        if (!str_eq(str_trim_byte(json_get_str(member->value, "path"), '/'), path) ||
            str_is(json_get_str(member->value, "state"), "aborting"))
            continue;
        const Json *aborted = NULL;
        GUARD(namespace_call_cells(client, arena, "DELETE", "transfers", member->key, NULL, &aborted));
        /* A source releases its tree at once, so only a destination is waited for. */
        if (str_is(json_get_str(aborted, "kind"), "import") || str_is(json_get_str(aborted, "kind"), "move-in"))
            namespace_await_end(client, aborted);
        print_out("Aborted the transfer of %.*s/.\n", STR_ARG(path));
        return OK;
    }
    return FAIL(ERR_INVALID, "no transfer of that namespace is under way");
}

static RESULT run(Arena *arena, const Flags *flags)
{
    ENSURE(flags->arguments.count == 1, ERR_INVALID, "name the namespace to move");
    const Str path = str_trim_byte(flags->arguments.items[0], '/');
    Client *client = NULL;
    GUARD(client_new(arena, flags, &client));
    if (flags_is_on(flags, "abort"))
        return abort_move(client, arena, path);

    int64_t cell = 0;
    ENSURE(str_to_int(flags_get(flags, "cell"), &cell), ERR_INVALID, "-cell must be the id of the destination");
    Json *body = json_new_object(arena);
    json_set_str(body, "path", path);
    json_set_int(body, "cell", cell);
    json_set_bool(body, "orphan_tokens", flags_is_on(flags, "orphan-tokens"));
    const Json *transfer = NULL;
    GUARD(namespace_call_cells(client, arena, "POST", "moves", STR_EMPTY, body, &transfer));
    if (json_get_str(transfer, "id").len > 0)
        return watch_until_ended(client, json_get_str(transfer, "id"));
    print_out("%.*s/ is in cell %lld already.\n", STR_ARG(path), (long long)cell);
    return OK;
}

static const Flag FLAGS[] = {
    {"cell", "<id>", NULL, "The cell to move it to."},
    {"orphan-tokens", NULL, NULL, "Make orphans of its tokens whose parents stay behind, rather than refuse."},
    {"abort", NULL, NULL, "Abort its move, export or import."},
    {0},
};

const Command NAMESPACE_MOVE_COMMAND = {
    .name = "move",
    .summary = "Move a namespace tree to another cell, or watch the move that is under way",
    .example = "coffer namespace move -cell=2 shop",
    .usage = " -cell=<id> [options] <path>",
    .flags = FLAGS,
    .max_arguments = 1,
    .run = run,
    .is_client = true,
};
