/* `coffer operator generate-root` */
#include "base/crypto/crypto.h"
#include "base/encoding.h"
#include "cli/io/input.h"
#include "cli/io/output.h"
#include "cli/io/table.h"
#include "cli/io/value_text.h"
#include "cli/operator/operator.h"

#define ATTEMPT STR("sys/generate-root-token/attempt")
#define ATTEMPT_SHAPE                                                                                            \
    "{\"nonce\":\"\",\"started\":false,\"progress\":0,\"required\":0,\"complete\":false,\"encoded_token\":\"\"," \
    "\"encoded_root_token\":\"\",\"pgp_fingerprint\":\"\",\"otp\":\"\",\"otp_length\":0}"
#define MAX_OTP_LENGTH 1024

static RESULT print_attempt(const Invocation *invocation, const Json *attempt)
{
    if (invocation->format == FORMAT_JSON)
        return output_object(invocation, output_shaped(invocation->arena, ATTEMPT_SHAPE, attempt));
    Table table = {invocation->arena, 2};
    table_add_row(&table, "Nonce", json_get_str(attempt, "nonce"));
    table_add_json_row(&table, "Started", json_get(attempt, "started"));
    table_add_row(&table, "Progress",
                  format_fraction(invocation->arena, json_get(attempt, "progress"), json_get(attempt, "required")));
    table_add_json_row(&table, "Complete", json_get(attempt, "complete"));
    if (json_get_str(attempt, "encoded_token").len > 0)
        table_add_row(&table, "Encoded Token", json_get_str(attempt, "encoded_token"));
    if (json_get_str(attempt, "otp").len > 0)
        table_add_row(&table, "OTP", json_get_str(attempt, "otp"));
    if (json_get_int(attempt, "otp_length") > 0)
        table_add_json_row(&table, "OTP Length", json_get(attempt, "otp_length"));
    table_print(&table);
    return OK;
}

/* In table format, prints only the member's value. */
static RESULT print_secret(const Invocation *invocation, const Json *result, const char *member)
{
    if (invocation->format == FORMAT_JSON)
        return output_object(invocation, result);
    print_exact(invocation->arena, json_get_str(result, member));
    return OK;
}

static RESULT start(Invocation *invocation)
{
    Json *body = json_new_object(invocation->arena);
    if (flags_get(invocation->flags, "otp").len > 0) {
        Str otp;
        GUARD(input_secret(invocation, "OTP", flags_get(invocation->flags, "otp"), &otp));
        json_set_str(body, "otp", otp);
    }
    const Json *attempt = NULL;
    GUARD(invocation_fetch(invocation, "PUT", ATTEMPT, body, &attempt));
    if (invocation->format == FORMAT_TABLE && json_get_str(attempt, "otp").len > 0)
        print_err("Keep the OTP to yourself: it decodes the new token, and is not shown again.\n");
    return print_attempt(invocation, attempt);
}

static RESULT cancel(Invocation *invocation)
{
    GUARD(invocation_call(invocation, "DELETE", ATTEMPT, NULL, NULL));
    print_out("Success! Root token generation canceled (if it was started)\n");
    return OK;
}

static RESULT show(Invocation *invocation)
{
    const Json *attempt = NULL;
    GUARD(invocation_fetch(invocation, "GET", ATTEMPT, NULL, &attempt));
    return print_attempt(invocation, attempt);
}

static RESULT make_otp(Invocation *invocation)
{
    const Json *attempt = NULL;
    GUARD(invocation_fetch(invocation, "GET", ATTEMPT, NULL, &attempt));
    const int64_t length = json_get_int(attempt, "otp_length");
    ENSURE(length > 0 && length <= MAX_OTP_LENGTH, ERR_INVALID, "the server gives no usable length for an OTP");
    Str otp;
    GUARD(random_base62(invocation->arena, (size_t)length, &otp));
    Json *result = json_new_object(invocation->arena);
    json_set_str(result, "otp", otp);
    json_set_int(result, "otp_length", length);
    return print_secret(invocation, result, "otp");
}

/* Decodes locally, so that the server need not see the token and the OTP together again. */
static RESULT decode(Invocation *invocation)
{
    Str encoded;
    Str masked;
    Str otp;
    GUARD(input_secret(invocation, "Encoded Token", flags_get(invocation->flags, "decode"), &encoded));
    ENSURE(base64_decode(invocation->arena, str_trim_byte(encoded, '='), BASE64_UNPADDED, &masked), ERR_INVALID,
           "-decode must be the encoded token, which is base64");
    GUARD(error_context(input_secret(invocation, "OTP", flags_get(invocation->flags, "otp"), &otp), "-otp"));
    ENSURE(otp.len == masked.len, ERR_INVALID, "the OTP has %zu characters, and this token needs one of %zu", otp.len,
           masked.len);
    Buf token = buf_new(invocation->arena);
    for (size_t i = 0; i < otp.len; i++) {
        const int character = (unsigned char)masked.ptr[i] ^ (unsigned char)otp.ptr[i];
        ENSURE(character > ' ' && character <= '~', ERR_INVALID, "this OTP does not belong to this token");
        buf_add_byte(&token, (char)character);
    }
    Json *result = json_new_object(invocation->arena);
    json_set_str(result, "token", buf_str(&token));
    return print_secret(invocation, result, "token");
}

static RESULT offer_share(Invocation *invocation)
{
    const Json *attempt = NULL;
    GUARD(operator_offer_share(invocation, ATTEMPT, STR("sys/generate-root-token/update"), &attempt));
    return print_attempt(invocation, attempt);
}

static RESULT generate_root(Invocation *invocation)
{
    const Flags *flags = invocation->flags;
    if (flags_is_on(flags, "generate-otp"))
        return make_otp(invocation);
    if (flags_has(flags, "decode"))
        return decode(invocation);
    if (flags_is_on(flags, "cancel"))
        return cancel(invocation);
    if (flags_is_on(flags, "init"))
        return start(invocation);
    return flags_is_on(flags, "status") ? show(invocation) : offer_share(invocation);
}

static const Flag FLAGS[] = {
    ATTEMPT_FLAGS,
    {"decode", "<token>", NULL, "Turn the encoded token into the root token. It may be @file or -."},
    {"otp", "<otp>", NULL,
     "The one-time password, for -decode, or for -init in place of the server's choice. It may be "
     "@file or -."},
    {"generate-otp", NULL, NULL, "Print a one-time password of the right length."},
    FORMAT_FLAG,
    {0},
};

const Command OPERATOR_GENERATE_ROOT_COMMAND = {
    .name = "generate-root",
    .summary = "Make a root token from unseal or recovery shares",
    .details =
        "One person starts an attempt, and keeps its one-time password (OTP). Each keeper gives a share, and the last "
        "gets the token, encoded with the OTP. All need a token whose policy allows sys/generate-root-token/*.",
    .example = "coffer operator generate-root -init\n"
               "# Each keeper is asked for a share\n"
               "coffer operator generate-root\n"
               "# Asks for the OTP\n"
               "coffer operator generate-root -decode=@encoded-token",
    .usage = " [options] [<share> | @<file> | -]",
    .flags = FLAGS,
    .max_arguments = 1,
    .call = generate_root,
};
