#include "tests/faults/failing/step.h"

#include <errno.h>
#include <semaphore.h>
#include <unistd.h>

#include "api/records/cache.h"
#include "base/os/file.h"
#include "server/lifecycle/internal.h"
#include "server/pipeline/pipeline.h"
#include "server/workflows/self_init.h"
#include "tests/faults/failing/disk.h"
#include "tests/faults/failing/world.h"

typedef struct {
    HttpExchange exchange;
    sem_t answered;
} Visit;

static void note_answer(HttpExchange *exchange)
{
    sem_post(&((Visit *)exchange)->answered);
}

/* As a listener does it: first as an event loop, and then as a worker. */
static void serve(Visit *visit)
{
    sem_init(&visit->answered, false, 0);
    ExchangeState state = pipeline_serve(&visit->exchange, false);
    if (state == EXCHANGE_NEEDS_WORKER)
        state = pipeline_serve(&visit->exchange, true);
    if (state == EXCHANGE_PENDING)
        TEMP_FAILURE_RETRY(sem_wait(&visit->answered));
    sem_destroy(&visit->answered);
}

/* The thread's faults are suspended, but for the time in the server. */
static RESULT send_request(Subject *subject, Arena *arena, const Json *request, Outcome *out)
{
    SCOPED(arena_free) Arena *own = arena_new(65536);
    ENSURE_ALLOCATED(own);
    Visit visit = {{
        .arena = own,
        .origin = {&subject->node->services, subject->config.listeners, .remote_address = STR("127.0.0.1")},
        .method = json_get_str(request, "method"),
        .target = json_get_str(request, "target"),
        .body = json_get_str(request, "body"),
        .on_answered = note_answer,
    }};
    HttpExchange *exchange = &visit.exchange;
    JSON_EACH_MEMBER (header, json_get(request, "headers"))
        headers_add(own, &exchange->origin.headers, header->key, json_as_str(header->value));
    fault_resume();
    serve(&visit);
    fault_suspend();

    out->status = exchange->status;
    out->body = str_copy(arena, exchange->reply_body);
    out->headers = json_new_object(arena);
    for (size_t i = 0; i < exchange->reply_headers.count; i++) {
        const Header header = exchange->reply_headers.items[i];
        json_set_key(out->headers, str_copy(arena, header.name), json_new_str(arena, str_copy(arena, header.value)));
    }
    return OK;
}

static RESULT send_requests(Subject *subject, Arena *arena, const Json *requests, Outcome *out)
{
    for (size_t i = 0; i < json_count(requests) && out->status < STATUS_FIRST_FAILURE; i++)
        GUARD(send_request(subject, arena, json_at(requests, i), out));
    return OK;
}

/* What `coffer server` does, with one try of the automatic seals. */
static RESULT start_node(Subject *subject)
{
    Node *node = NULL;
    GUARD(node_open(&subject->config, &node));
    subject->node = node;
    Lifecycle *lifecycle = node->lifecycle;
    if (lifecycle_state(lifecycle) == NODE_SEALED && seal_set_has_automatic(lifecycle_seals(lifecycle))) {
        GUARD(lifecycle_unseal_automatically(lifecycle));
        ENSURE(lifecycle_is_unsealed(lifecycle), ERR_UNAVAILABLE, "no seal has opened");
    }
    return self_initialise(&node->services);
}

static void start(Subject *subject, Arena *arena, Outcome *out)
{
    fault_resume();
    const Result started = start_node(subject);
    fault_suspend();
    if (!failed(started))
        return;
    Json *body = json_new_object(arena);
    Json *errors = json_new_array(arena);
    json_push(errors, json_new_str(arena, str_of(error_message())));
    json_set(body, "errors", errors);
    *out = (Outcome){STATUS_INTERNAL_ERROR, .body = json_to_text(arena, body)};
    subject_stop(subject);
}

static RESULT tick(Str name)
{
    fault_resume();
    const bool has_ticked = world_tick(name);
    fault_suspend();
    ENSURE(has_ticked, ERR_INVALID, "no ticker has this name");
    return OK;
}

static RESULT act(Subject *subject, Arena *arena, const Json *step, Outcome *out)
{
    if (json_get_bool(step, "start"))
        start(subject, arena, out);
    if (json_get(step, "tick") != NULL)
        GUARD(tick(json_get_str(step, "tick")));
    return send_requests(subject, arena, json_get(step, "requests"), out);
}

static int state_of(const Subject *subject)
{
    return subject->node != NULL ? (int)lifecycle_state(subject->node->lifecycle) : -1;
}

static void set_world(const Json *step)
{
    world_set((World){json_get_int(step, "now"), (uint64_t)json_get_int(step, "seed"), json_get_bool(step, "refetch")});
}

Result step_make(Subject *subject, Arena *arena, const Json *step, Fault fault, Outcome *out)
{
    if (json_get_bool(step, "start") && subject->node != NULL) {
        subject_stop(subject);
        GUARD(disk_keep()); /* stopping stores counts */
    }
    ENSURE(truncate(subject->audit_log.ptr, 0) == 0, ERR_INTERNAL, "cannot empty the audit log");
    const int state = state_of(subject);
    set_world(step);
    *out = (Outcome){STATUS_NO_CONTENT};
    fault_suspend();
    fault_arm(fault);
    const Result acted = act(subject, arena, step, out);
    out->has_met_fault = fault_disarm();
    fault_resume();
    GUARD(acted);
    out->changes = str_copy(arena, disk_changes());
    out->has_changed_state = state_of(subject) != state;
    if (json_get_bool(step, "start")) /* nothing waits for the entries of self-initialisation */
        return OK;
    return file_read(arena, subject->audit_log, FILE_DEFAULT_LIMIT, &out->audit_entries);
}

static RESULT restart(Subject *subject, const Json *requests)
{
    SCOPED(arena_free) Arena *arena = arena_new(0);
    ENSURE_ALLOCATED(arena);
    GUARD(start_node(subject));
    Outcome outcome = {0};
    fault_suspend();
    const Result sent = send_requests(subject, arena, requests, &outcome);
    fault_resume();
    GUARD(sent);
    ENSURE(outcome.status < STATUS_FIRST_FAILURE, ERR_INTERNAL, "after a restart: %.*s", STR_ARG(outcome.body));
    return OK;
}

Result step_undo(Subject *subject, const Json *step)
{
    const Json *after_restart = json_get(step, "after_restart");
    if (after_restart != NULL || json_get_bool(step, "start"))
        subject_stop(subject);
    const bool has_written = disk_changes().len > 0;
    GUARD(disk_undo());
    if (after_restart != NULL)
        return restart(subject, after_restart);
    if (subject->node != NULL && (has_written || !json_get_bool(step, "warm"))) {
        cache_close(subject->node->database.cache);
        cache_open(subject->node->database.cache);
    }
    return OK;
}

void subject_stop(Subject *subject)
{
    if (subject->node != NULL)
        node_close(TAKE(subject->node));
}
