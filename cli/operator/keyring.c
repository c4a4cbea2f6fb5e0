/* `coffer operator keys`, `key-status` and `rotate`: the keyring. */
#include "base/json/numbers.h"
#include "cli/io/output.h"
#include "cli/io/progress.h"
#include "cli/io/table.h"
#include "cli/io/value_text.h"
#include "cli/operator/operator.h"

/* Each poll may have the server count thousands of records. */
#define POLL_PAUSE (500 * MILLISECOND)
#define KEYRING STR("sys/keyring")

static RESULT show_key_status(Invocation *invocation)
{
    const Json *key = NULL;
    GUARD(invocation_fetch(invocation, "GET", STR("sys/key-status"), NULL, &key));
    if (invocation->format == FORMAT_JSON)
        return output_object(invocation, key);
    Table table = {invocation->arena, 2};
    table_add_json_row(&table, "Key Term", json_get(key, "term"));
    table_add_row(&table, "Install Time", format_minute(invocation->arena, json_get_str(key, "install_time")));
    table_add_json_row(&table, "Encryption Count", json_get(key, "encryptions"));
    table_print(&table);
    return OK;
}

static RESULT rotate(Invocation *invocation)
{
    GUARD(invocation_call(invocation, "POST", STR("sys/rotate/keyring"), NULL, NULL));
    if (invocation->format == FORMAT_TABLE)
        print_out("Success! Rotated key\n\n");
    return show_key_status(invocation);
}

/* Watching */

typedef struct {
    Client *client;
    Progress progress;
    bool was_paused;
    bool is_running; /* before that, the server counts, and has no numbers to show */
} Watch;

static bool is_in_state(const Json *job, const char *state)
{
    return str_is(json_get_str(job, "state"), state);
}

static bool is_at_work(const Json *job)
{
    return !is_in_state(job, "idle") && !is_in_state(job, "incomplete");
}

static void report(Watch *watch, const Json *job)
{
    if (is_in_state(job, "paused") && !watch->was_paused) {
        progress_clear(&watch->progress);
        print_err("Waiting: the job is paused. \"coffer write sys/keyring/config paused=false\" resumes it.\n");
    }
    watch->was_paused = is_in_state(job, "paused");
    if (!is_in_state(job, "running"))
        return;
    const int64_t done = json_get_count(job, "records_done");
    const int64_t total = done + json_get_count(job, "records_left");
    /* A further rotation starts the job again. */
    if (!watch->is_running || done < watch->progress.done)
        watch->progress = progress_start(STR("Re-encrypting"), "records", done, total);
    watch->is_running = true;
    progress_update(&watch->progress, done, total);
}

static RESULT poll_once(Arena *arena, void *context, bool *has_ended)
{
    Watch *watch = context;
    const Json *reply = NULL;
    GUARD(client_call(watch->client, arena, "GET", KEYRING, NULL, &reply));
    const Json *job = json_get(json_get(reply, "data"), "reencryption");
    report(watch, job);
    *has_ended = !is_at_work(job);
    if (is_in_state(job, "idle"))
        watch->progress.done = watch->progress.total;
    return OK;
}

static RESULT watch_job(Invocation *invocation)
{
    const Json *keyring = NULL;
    GUARD(invocation_fetch(invocation, "GET", KEYRING, NULL, &keyring));
    if (is_in_state(json_get(keyring, "reencryption"), "counting"))
        print_err("Waiting: the server is counting its records.\n");
    Watch watch = {invocation->client};
    GUARD(progress_poll_until_done(&watch.progress, POLL_PAUSE, poll_once, &watch));
    if (watch.is_running)
        progress_finish(&watch.progress);
    return OK;
}

/* Showing */

static Str percentage(Arena *arena, const Json *share)
{
    double part = 0;
    return json_to_double(share, &part) ? str_format(arena, "%.1f%%", part * 100) : STR_EMPTY;
}

static void print_job(Arena *arena, const Json *job)
{
    print_out("\nRe-encryption: %.*s", STR_ARG(json_get_str(job, "state")));
    if (json_get_count(job, "records_left") > 0)
        print_out(", %lld records left", (long long)json_get_count(job, "records_left"));
    if (json_get_int(job, "seconds_left") > 0)
        print_out(", about %.*s", STR_ARG(format_seconds(arena, json_get(job, "seconds_left"))));
    print_out("\n");
}

static void print_keyring(Arena *arena, const Json *keyring)
{
    Table table = table_new(arena, "Term|State|Records|Share|Created|Fingerprint");
    const bool is_counted = json_get_str(keyring, "count_time").len > 0;
    JSON_EACH_ITEM (term, json_get(keyring, "terms")) {
        table_add_json(&table, json_get(term, "term"));
        table_add(&table, json_get_str(term, "state"));
        table_add(&table, is_counted ? format_value(arena, json_get(term, "records")) : STR_EMPTY);
        table_add(&table, is_counted ? percentage(arena, json_get(term, "share")) : STR_EMPTY);
        table_add(&table, format_minute(arena, json_get_str(term, "creation_time")));
        table_add(&table, json_get_str(term, "fingerprint"));
    }
    table_print(&table);
    print_job(arena, json_get(keyring, "reencryption"));
    JSON_EACH_ITEM (term, json_get(keyring, "terms")) {
        if (str_is(json_get_str(term, "state"), "unused"))
            print_out("An unused key can go: coffer operator keys -remove=%lld\n",
                      (long long)json_get_int(term, "term"));
    }
}

static RESULT remove_term(Invocation *invocation)
{
    const Str term = flags_get(invocation->flags, "remove");
    GUARD(invocation_call(invocation, "DELETE", str_concat(invocation->arena, STR("sys/keyring/"), term), NULL, NULL));
    if (output_is_table(invocation))
        print_out("Success! Removed the key of term %.*s\n\n", STR_ARG(term));
    return OK;
}

static RESULT show_keys(Invocation *invocation)
{
    const bool watches = flags_is_on(invocation->flags, "watch");
    if (watches)
        GUARD(watch_job(invocation));
    if (flags_has(invocation->flags, "remove"))
        GUARD(remove_term(invocation));
    const Json *keyring = NULL;
    GUARD(invocation_fetch(invocation, "GET", KEYRING, NULL, &keyring));
    if (output_is_table(invocation))
        print_keyring(invocation->arena, keyring);
    else
        GUARD(output_object(invocation, keyring));
    ENSURE(!watches || !is_in_state(json_get(keyring, "reencryption"), "incomplete"), ERR_INVALID,
           "some records do not decrypt, and keep their key in use. The active node's log names them");
    return OK;
}

static const Flag KEYS_FLAGS[] = {
    {"watch", NULL, NULL, "First wait until re-encryption has ended, and show how far it has come."},
    {"remove", "<term>", NULL, "Remove this term's key. The server refuses while a record needs it.", FLAG_NUMBER},
    FORMAT_FLAG,
    FIELD_FLAG,
    {0},
};

const Command OPERATOR_KEYS_COMMAND = {
    .name = "keys",
    .summary = "Show the encryption keys with the records under each, or remove one",
    .details =
        "The server does the re-encrypting, so ending -watch stops nothing. With -namespace, the keys are those of "
        "a namespace that has its own seal.",
    .example = "coffer operator keys\n"
               "# Replaces the key of term 1\n"
               "coffer operator rotate\n"
               "coffer operator keys -watch -remove=1",
    .usage = " [options]",
    .flags = KEYS_FLAGS,
    .call = show_keys,
};

const Command OPERATOR_KEY_STATUS_COMMAND = {
    .name = "key-status",
    .summary = "Show the key that encrypts what is written now",
    .example = "coffer operator key-status",
    .usage = " [options]",
    .flags = FORMAT_FLAGS,
    .call = show_key_status,
};

const Command OPERATOR_ROTATE_COMMAND = {
    .name = "rotate",
    .summary = "Add an encryption key, and start moving all records to it",
    .details = "No request waits for it. \"operator keys\" shows how far it has come, and removes the old key.",
    .example = "coffer operator rotate",
    .usage = " [options]",
    .flags = FORMAT_FLAGS,
    .call = rotate,
};
