/* Finds AWS credentials and a region, in the order of AWS's SDKs. */
#include <ctype.h>

#include "base/os/file.h"
#include "seal/kms/aws/client.h"

#define DEFAULT_REGION STR("us-east-1")
#define MAX_PROFILE_CHAIN 8
#define STS_CAUSES "InvalidIdentityToken,ExpiredToken,IDPRejectedClaim,SignatureDoesNotMatch,AccessDenied"

typedef struct {
    const KmsCall *call;
    const AwsClient *client;
    Str region;
    Credentials found;
    Str role; /* the last that was assumed */
} Search;

static RESULT take_keys(Search *search, Str id, Str secret, Str token)
{
    ENSURE(id.len > 0 && secret.len > 0, ERR_INVALID, "an access key needs both its ID and its secret");
    Json *values = json_new_object(search->call->arena);
    json_set_str(values, "AccessKeyId", id);
    json_set_str(values, "SecretAccessKey", secret);
    json_set_str(values, "SessionToken", token);
    json_set_str(values, "Region", search->region);
    search->found = (Credentials){values};
    return OK;
}

static RESULT take_temporary_keys(Search *search, Str id, Str secret, Str token, Str expiration)
{
    if (failed(take_keys(search, id, secret, token)))
        return MALFORMED_REPLY;
    return expiration.len == 0 || time_parse(expiration, &search->found.expires) ? OK : MALFORMED_REPLY;
}

static RESULT from_machine(Search *search, bool is_container)
{
    const Json *reply = NULL;
    GUARD((is_container ? aws_container_credentials : aws_instance_credentials)(search->call, &reply));
    return take_temporary_keys(search, json_get_str(reply, "AccessKeyId"), json_get_str(reply, "SecretAccessKey"),
                               json_get_str(reply, "Token"), json_get_str(reply, "Expiration"));
}

static RESULT from_environment(Search *search)
{
    return take_keys(search, kms_variable("AWS_ACCESS_KEY_ID,AWS_ACCESS_KEY"),
                     kms_variable("AWS_SECRET_ACCESS_KEY,AWS_SECRET_KEY"), kms_variable("AWS_SESSION_TOKEN"));
}

/* Roles */

/* STS answers in XML, where the four values that matter each appear once and need no escapes. */
static Str element(Arena *arena, Str xml, const char *name)
{
    const Str tag = str_format(arena, "<%s>", name);
    const Str rest = str_from(str_from(xml, str_find(xml, tag)), tag.len);
    return str_trim(str_slice(rest, 0, str_find_byte(rest, '<')));
}

/* With the token in `token_file`, or else with the credentials found so far. */
static RESULT assume_role(Search *search, Str role, Str session_name, Str token_file, Str external_id)
{
    Arena *arena = search->call->arena;
    ENSURE(role.len > 0, ERR_INVALID, "a web identity token needs the ARN of a role");
    Str token = STR_EMPTY;
    if (token_file.len > 0)
        GUARD(file_read_value(arena, token_file, &token));
    Buf form = buf_new(arena);
    form_add(&form, "Action", token_file.len > 0 ? STR("AssumeRoleWithWebIdentity") : STR("AssumeRole"));
    form_add(&form, "Version", STR("2011-06-15"));
    form_add(&form, "RoleArn", role);
    form_add(&form, "RoleSessionName", session_name.len > 0 ? session_name : STR("coffer"));
    form_add(&form, "WebIdentityToken", token);
    form_add(&form, "ExternalId", external_id);
    HttpCall request =
        form_post(aws_endpoint(search->call, "sts", "sts_endpoint", "AWS_ENDPOINT_URL_STS", search->region), &form);
    if (token_file.len == 0)
        GUARD(aws_sign(arena, search->found.values, "sts", clock_now(), &request));
    search->role = role;
    Str xml;
    GUARD(error_context(web_client_fetch(search->client->web, search->call, request, STS_CAUSES, &xml), "AWS STS"));
    return take_temporary_keys(search, element(arena, xml, "AccessKeyId"), element(arena, xml, "SecretAccessKey"),
                               element(arena, xml, "SessionToken"), element(arena, xml, "Expiration"));
}

/* Profiles */

static bool gives_credentials(const Json *profile)
{
    static const char *const KEYS[] = {"aws_access_key_id", "role_arn", "credential_process", "sso_account_id"};
    for (size_t i = 0; i < COUNT_OF(KEYS); i++) {
        if (json_get_str(profile, KEYS[i]).len > 0)
            return true;
    }
    return false;
}

static RESULT from_profile_keys(Search *search, const Json *profile)
{
    ENSURE(json_get(profile, "aws_access_key_id") != NULL, ERR_INVALID,
           "the profile has no access key, and credential_process and SSO are not supported");
    return take_keys(search, json_get_str(profile, "aws_access_key_id"), json_get_str(profile, "aws_secret_access_key"),
                     json_get_str(profile, "aws_session_token"));
}

static RESULT from_profile(Search *search, Str name, const Json *profile, unsigned depth);

/* The credentials with which a profile assumes its role. */
static RESULT from_source(Search *search, Str name, const Json *profile, unsigned depth)
{
    const Str kind = json_get_str(profile, "credential_source");
    if (str_is(kind, "Environment"))
        return from_environment(search);
    if (str_is(kind, "EcsContainer") || str_is(kind, "Ec2InstanceMetadata"))
        return from_machine(search, str_is(kind, "EcsContainer"));
    const Str source_name = json_get_str(profile, "source_profile");
    if (str_eq(source_name, name))
        return from_profile_keys(search, profile);
    const Json *source = NULL;
    GUARD(aws_read_profile(search->call->arena, search->client->options, source_name, &source));
    ENSURE(source != NULL, ERR_INVALID, "role_arn needs a source_profile that exists, or a credential_source");
    ENSURE(depth < MAX_PROFILE_CHAIN, ERR_INVALID, "source_profile leads through more than %d profiles",
           MAX_PROFILE_CHAIN);
    return from_profile(search, source_name, source, depth + 1);
}

static RESULT from_profile(Search *search, Str name, const Json *profile, unsigned depth)
{
    const Str role = json_get_str(profile, "role_arn");
    const Str token_file = json_get_str(profile, "web_identity_token_file");
    if (role.len == 0)
        return from_profile_keys(search, profile);
    if (token_file.len == 0)
        GUARD(from_source(search, name, profile, depth));
    return assume_role(search, role, json_get_str(profile, "role_session_name"), token_file,
                       json_get_str(profile, "external_id"));
}

/* The chain */

static RESULT find_region(Search *search, const Json *profile)
{
    Str region = kms_option_or_variable(search->client->options, "region", "AWS_REGION,AWS_DEFAULT_REGION");
    if (region.len == 0)
        region = json_get_str(profile, "region");
    if (region.len == 0 && (!search->client->as_server || failed(aws_instance_region(search->call, &region))))
        region = DEFAULT_REGION;
    /* It becomes part of a host's name. */
    for (size_t i = 0; i < region.len; i++)
        ENSURE(isalnum((unsigned char)region.ptr[i]) || region.ptr[i] == '-', ERR_INVALID, "the region is not valid");
    search->region = region;
    return OK;
}

static RESULT from_first_source(Search *search, Str profile_name, const Json *profile)
{
    const Json *options = search->client->options;
    if (json_get_str(options, "access_key").len > 0 || !search->client->as_server)
        return take_keys(search, json_get_str(options, "access_key"), json_get_str(options, "secret_key"),
                         json_get_str(options, "session_token"));
    const bool profile_comes_first = json_get_str(options, "shared_creds_profile").len > 0;
    if (!profile_comes_first && kms_variable("AWS_ACCESS_KEY_ID,AWS_ACCESS_KEY").len > 0)
        return from_environment(search);
    const Str token_file = kms_option_or_variable(options, "web_identity_token_file", "AWS_WEB_IDENTITY_TOKEN_FILE");
    if (!profile_comes_first && token_file.len > 0)
        return assume_role(search, kms_option_or_variable(options, "role_arn", "AWS_ROLE_ARN"),
                           kms_option_or_variable(options, "role_session_name", "AWS_ROLE_SESSION_NAME"), token_file,
                           STR_EMPTY);
    ENSURE(profile != NULL || str_is(profile_name, "default"), ERR_INVALID, "the shared files have no profile \"%.*s\"",
           STR_ARG(profile_name));
    if (gives_credentials(profile))
        return from_profile(search, profile_name, profile, 1);
    return from_machine(search, aws_in_container());
}

Result aws_find_credentials(const KmsCall *call, Credentials *out)
{
    Search search = {call, call->client};
    const Json *options = search.client->options;
    Str name = kms_option_or_variable(options, "shared_creds_profile", "AWS_PROFILE,AWS_DEFAULT_PROFILE");
    if (name.len == 0)
        name = STR("default");
    const Json *profile = NULL;
    if (search.client->as_server)
        GUARD(aws_read_profile(call->arena, options, name, &profile));
    GUARD(find_region(&search, profile));
    GUARD(from_first_source(&search, name, profile));

    const Str role = json_get_str(options, "role_arn");
    if (role.len > 0 && !str_eq(role, search.role))
        GUARD(assume_role(&search, role, json_get_str(options, "role_session_name"), STR_EMPTY, STR_EMPTY));
    *out = search.found;
    return OK;
}
