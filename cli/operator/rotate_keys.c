/* `coffer operator rotate-keys` */
#include "cli/io/output.h"
#include "cli/io/seal_status.h"
#include "cli/io/table.h"
#include "cli/io/value_text.h"
#include "cli/operator/operator.h"

static Str route(const Invocation *invocation, const char *step)
{
    const bool is_recovery = str_is(flags_get(invocation->flags, "target"), "recovery");
    return str_format(invocation->arena, "sys/rotate/%s/%s", is_recovery ? "recovery" : "root", step);
}

static void print_attempt(Arena *arena, const Json *attempt)
{
    Table table = table_new(arena, "Key|Value");
    table_add_row(&table, "Nonce", json_get_str(attempt, "nonce"));
    table_add_json_row(&table, "Started", json_get(attempt, "started"));
    if (json_get_bool(attempt, "started")) {
        table_add_row(&table, "Progress",
                      format_fraction(arena, json_get(attempt, "progress"), json_get(attempt, "required")));
        table_add_json_row(&table, "New Shares", json_get(attempt, "n"));
        table_add_json_row(&table, "New Threshold", json_get(attempt, "t"));
        table_add_json_row(&table, "Verification Required", json_get(attempt, "verification_required"));
    }
    if (json_get_str(attempt, "verification_nonce").len > 0)
        table_add_row(&table, "Verification Nonce", json_get_str(attempt, "verification_nonce"));
    table_print(&table);
}

static void print_verification(Arena *arena, const Json *attempt)
{
    Table table = table_new(arena, "Key|Value");
    table_add_json_row(&table, "Started", json_get(attempt, "started"));
    table_add_json_row(&table, "New Shares", json_get(attempt, "n"));
    table_add_json_row(&table, "New Threshold", json_get(attempt, "t"));
    table_add_row(&table, "Verification Nonce", json_get_str(attempt, "nonce"));
    table_add_row(&table, "Verification Progress",
                  format_fraction(arena, json_get(attempt, "progress"), json_get(attempt, "t")));
    table_print(&table);
}

static void print_outcome(const Json *outcome)
{
    const Json *shares = json_get(outcome, "keys_base64");
    output_shares("Key", shares);
    if (json_get_bool(outcome, "verification_required"))
        print_out("Verification Nonce: %.*s\n\n"
                  "Keep the old shares: they stay in force until the new ones have been given back with -verify.\n",
                  STR_ARG(json_get_str(outcome, "verification_nonce")));
    else
        print_out("Success! The rotation is complete.%s\n",
                  json_count(shares) > 0 ? " Keep these shares safe: they are never shown again." : "");
}

static RESULT print_state(const Invocation *invocation, const Json *state, bool is_verification)
{
    if (invocation->format == FORMAT_JSON) {
        const char *shape = is_verification ? "{}" : "{\"pgp_fingerprints\":null,\"backup\":false}";
        return output_object(invocation, output_completed(invocation->arena, shape, state));
    }
    if (json_get_bool(state, "complete") || json_count(json_get(state, "keys_base64")) > 0)
        print_outcome(state);
    else if (is_verification)
        print_verification(invocation->arena, state);
    else
        print_attempt(invocation->arena, state);
    return OK;
}

static RESULT start(Invocation *invocation)
{
    const Flags *flags = invocation->flags;
    Json *body = json_new_object(invocation->arena);
    json_set_int(body, "secret_shares", flags_number(flags, "key-shares", DEFAULT_SHARES));
    json_set_int(body, "secret_threshold", flags_number(flags, "key-threshold", DEFAULT_THRESHOLD));
    json_set_bool(body, "require_verification", flags_is_on(flags, "verify"));
    if (flags_has(flags, "seal"))
        json_set_str(body, "seal", flags_get(flags, "seal"));
    const Json *state = NULL;
    GUARD(invocation_fetch(invocation, "POST", route(invocation, "init"), body, &state));
    return print_state(invocation, state, false);
}

static RESULT rotate_keys(Invocation *invocation)
{
    const Flags *flags = invocation->flags;
    const Str target = flags_get(flags, "target");
    ENSURE(target.len == 0 || str_is(target, "barrier") || str_is(target, "recovery"), ERR_INVALID,
           "-target must be barrier or recovery");
    if (flags_is_on(flags, "init"))
        return start(invocation);

    const bool is_verification = flags_is_on(flags, "verify");
    const Str attempt = route(invocation, is_verification ? "verify" : "init");
    if (flags_is_on(flags, "cancel")) {
        GUARD(invocation_call(invocation, "DELETE", attempt, NULL, NULL));
        print_out("Success! Canceled rotation (if it was started)\n");
        return OK;
    }
    const Json *state = NULL;
    if (flags_is_on(flags, "status"))
        GUARD(invocation_fetch(invocation, "GET", attempt, NULL, &state));
    else
        GUARD(
            operator_offer_share(invocation, attempt, is_verification ? attempt : route(invocation, "update"), &state));
    return print_state(invocation, state, is_verification);
}

static const Flag FLAGS[] = {
    ATTEMPT_FLAGS,
    {"key-shares", "<number>", NULL, "With -init, how many shares to make. The default is 5.", FLAG_NUMBER,
     .alias = "n"},
    {"key-threshold", "<number>", NULL, "How many of them are needed. The default is 3.", FLAG_NUMBER, .alias = "t"},
    {"seal", "<name>", NULL, "With -init, the Shamir seal whose shares are replaced, where there are several."},
    {"target", "barrier|recovery", NULL,
     "The root key with its unseal keys, which is the default, or the recovery keys."},
    {"verify", NULL, NULL,
     "With -init, the new shares count only once they have been given back. Else, this is that step."},
    FORMAT_FLAG,
    {0},
};

const Command OPERATOR_ROTATE_KEYS_COMMAND = {
    .name = "rotate-keys",
    .summary = "Replace the root key and the unseal keys, or the recovery keys",
    .details = "One person starts an attempt. Each keeper gives an old share, and the last gets all the new ones.",
    .example = "coffer operator rotate-keys -init -key-shares=5 -key-threshold=3\n"
               "# Each keeper is asked for a share\n"
               "coffer operator rotate-keys",
    .usage = " [options] [<share> | @<file> | -]",
    .flags = FLAGS,
    .max_arguments = 1,
    .call = rotate_keys,
};
