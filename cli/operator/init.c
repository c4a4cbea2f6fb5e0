/* `coffer operator init` */
#include "cli/io/output.h"
#include "cli/io/seal_status.h"
#include "cli/operator/operator.h"

static RESULT show_state(Invocation *invocation, const Json *seal)
{
    const bool is_initialised = json_get_bool(seal, "initialized");
    Json *state = json_new_object(invocation->arena);
    json_set_bool(state, "Initialized", is_initialised);
    if (invocation->format == FORMAT_JSON)
        output_json(invocation, state);
    else
        print_out("Vault is %sinitialized\n", is_initialised ? "" : "not ");
    return command_exit_with(is_initialised ? EXIT_SUCCESS : EXIT_NOT_READY, OK);
}

/* The defaults go to the seal that `seal` describes. A server that has both kinds takes both kinds of count. */
static Json *choose_counts(const Invocation *invocation, const Json *seal)
{
    const bool is_automatic = json_get_bool(seal, "recovery_seal");
    const char *shares = is_automatic ? "recovery_shares" : "secret_shares";
    const char *threshold = is_automatic ? "recovery_threshold" : "secret_threshold";
    Json *counts = flags_to_json(invocation->arena, invocation->flags);
    if (json_get(counts, shares) == NULL)
        json_set_int(counts, shares, DEFAULT_SHARES);
    if (json_get(counts, threshold) == NULL)
        json_set_int(counts, threshold, DEFAULT_THRESHOLD);
    return counts;
}

static void print_json(const Invocation *invocation, const Json *counts, const Json *keys)
{
    Arena *arena = invocation->arena;
    const bool has_unseal_keys = json_count(json_get(keys, "keys")) > 0;
    const bool has_recovery_keys = json_count(json_get(keys, "recovery_keys")) > 0;
    Json *all = json_new_object(arena);
    json_set_strings(all, "unseal_keys_b64", json_get_strings(arena, keys, "keys_base64"));
    json_set_strings(all, "unseal_keys_hex", json_get_strings(arena, keys, "keys"));
    /* `bao` counts an automatic seal's key as one share. */
    json_set_int(all, "unseal_shares", has_unseal_keys ? json_get_int(counts, "secret_shares") : 1);
    json_set_int(all, "unseal_threshold", has_unseal_keys ? json_get_int(counts, "secret_threshold") : 1);
    json_set(all, "recovery_keys_b64", json_get(keys, "recovery_keys_base64"));
    json_set(all, "recovery_keys_hex", json_get(keys, "recovery_keys"));
    json_set_int(all, "recovery_keys_shares", has_recovery_keys ? json_get_int(counts, "recovery_shares") : 0);
    json_set_int(all, "recovery_keys_threshold", has_recovery_keys ? json_get_int(counts, "recovery_threshold") : 0);
    json_set(all, "root_token", json_get(keys, "root_token"));
    output_json(invocation, all);
}

static void print_table(const Json *counts, const Json *keys)
{
    const Json *unseal = json_get(keys, "keys_base64");
    const Json *recovery = json_get(keys, "recovery_keys_base64");
    output_shares("Unseal Key", unseal);
    output_shares("Recovery Key", recovery);
    print_out("Initial Root Token: %.*s\n\n", STR_ARG(json_get_str(keys, "root_token")));
    print_out("Success! The server is initialized. Keep all of the above safe: it is never shown again.\n");
    if (json_count(unseal) > 0)
        print_out("\"coffer operator unseal\" takes %lld of the unseal keys, now and after every restart.\n"
                  "With fewer, they open nothing. Give each to another keeper.\n",
                  (long long)json_get_int(counts, "secret_threshold"));
    if (json_count(recovery) > 0)
        print_out("The server unseals by itself. With %lld of the recovery keys, \"coffer operator generate-root\"\n"
                  "makes a new root token.\n",
                  (long long)json_get_int(counts, "recovery_threshold"));
}

static RESULT initialise(Invocation *invocation)
{
    const bool only_asks = flags_is_on(invocation->flags, "status");
    const Json *seal = NULL;
    client_leave_namespace(invocation->client);
    const Result asked = invocation_fetch(invocation, "GET", STR("sys/seal-status"), NULL, &seal);
    if (failed(asked))
        return command_exit_with(EXIT_FAILURE, asked);
    if (only_asks)
        return show_state(invocation, seal);

    const Json *counts = choose_counts(invocation, seal);
    const Json *keys = NULL;
    GUARD(invocation_fetch(invocation, "PUT", STR("sys/init"), counts, &keys));
    if (invocation->format == FORMAT_JSON)
        print_json(invocation, counts, keys);
    else
        print_table(counts, keys);
    return OK;
}

static const Flag FLAGS[] = {
    {"key-shares", "<number>", NULL, "How many unseal keys to make. The default is 5.", FLAG_NUMBER, "secret_shares",
     "n"},
    {"key-threshold", "<number>", NULL, "How many of them unseal. The default is 3.", FLAG_NUMBER, "secret_threshold",
     "t"},
    {"recovery-shares", "<number>", NULL, "With an automatic seal, how many recovery keys to make. The default is 5.",
     FLAG_NUMBER, "recovery_shares"},
    {"recovery-threshold", "<number>", NULL, "How many of them are needed. The default is 3.", FLAG_NUMBER,
     "recovery_threshold"},
    {"status", NULL, NULL,
     "Only ask. The exit status is 0 if it is initialised, 2 if not, and 1 if it does not answer."},
    FORMAT_FLAG,
    {0},
};

const Command OPERATOR_INIT_COMMAND = {
    .name = "init",
    .summary = "Make a new cluster's keys and its first root token",
    .details = "It is run once, against any one node. What it prints is not kept anywhere.",
    .example = "coffer operator init -key-shares=5 -key-threshold=3",
    .usage = " [options]",
    .flags = FLAGS,
    .call = initialise,
};
