/* What AWS tells a process about where it runs: the container endpoint, and instance metadata in version 2. */
#include "base/encoding.h"
#include "base/net/cidr.h"
#include "base/os/file.h"
#include "seal/kms/aws/client.h"

#define CONTAINER_ENDPOINT STR("http://169.254.170.2")
#define INSTANCE_ENDPOINT STR("http://169.254.169.254")
#define INSTANCE_ENDPOINT_V6 STR("http://[fd00:ec2::254]")
#define ROLES_PATH "/latest/meta-data/iam/security-credentials/"

bool aws_in_container(void)
{
    return kms_variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI,AWS_CONTAINER_CREDENTIALS_FULL_URI").len > 0;
}

/* Without TLS, the token goes only to this machine or to the agents of ECS and EKS. */
static bool may_get_token(Str url)
{
    static const Str RANGES[] = {STR_INIT("127.0.0.0/8"), STR_INIT("::1"), STR_INIT("169.254.170.2"),
                                 STR_INIT("169.254.170.23"), STR_INIT("fd00:ec2::23")};
    Str host = str_without_prefix(url, STR("http://"));
    host = str_slice(host, 0, str_find_byte(host, '/'));
    if (str_starts(url, STR("https://")) || str_has_byte(host, '@'))
        return str_starts(url, STR("https://"));
    host = str_starts(host, STR("[")) ? str_slice(host, 1, str_find_byte(host, ']'))
                                      : str_slice(host, 0, str_find_byte(host, ':'));
    for (size_t i = 0; i < COUNT_OF(RANGES); i++) {
        Cidr range;
        Cidr address;
        if (cidr_parse(RANGES[i], &range) && cidr_parse(host, &address) && cidr_contains(range, address))
            return true;
    }
    return str_is(host, "localhost");
}

static RESULT container_url(const KmsCall *call, Str *out)
{
    const AwsClient *client = call->client;
    const Str relative = kms_variable("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI");
    const Str base = kms_option_or_variable(client->options, "container_endpoint", "COFFER_AWS_CONTAINER_ENDPOINT");
    *out = relative.len > 0 ? web_client_url(call->arena, base.len > 0 ? base : CONTAINER_ENDPOINT, relative)
                            : kms_variable("AWS_CONTAINER_CREDENTIALS_FULL_URI");
    ENSURE(may_get_token(*out), ERR_INVALID, "its address must be https, loopback, or that of the ECS or EKS agent");
    return OK;
}

static RESULT ask_container(const KmsCall *call, const Json **out)
{
    const AwsClient *client = call->client;
    HttpHeader token = {STR("Authorization"), kms_variable("AWS_CONTAINER_AUTHORIZATION_TOKEN")};
    const Str token_file = kms_variable("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE");
    if (token_file.len > 0)
        GUARD(file_read_value(call->arena, token_file, &token.value));
    token.value = str_trim(token.value);
    HttpCall request = {.headers = &token, .header_count = token.value.len > 0};
    GUARD(container_url(call, &request.url));
    request.direct = !str_starts(request.url, STR("https://"));
    return web_client_fetch_json(client->web, call, request, "", out);
}

Result aws_container_credentials(const KmsCall *call, const Json **out)
{
    return error_context(ask_container(call, out), "the container endpoint");
}

static RESULT ask_instance(const KmsCall *call, const char *method, Str path, HttpHeader header, Str *out)
{
    const AwsClient *client = call->client;
    ENSURE(!str_eq_fold(kms_variable("AWS_EC2_METADATA_DISABLED"), STR("true")), ERR_UNAVAILABLE,
           "instance metadata is turned off");
    Str base = kms_option_or_variable(client->options, "metadata_endpoint", "AWS_EC2_METADATA_SERVICE_ENDPOINT");
    if (base.len == 0) {
        const bool is_v6 = str_eq_fold(kms_variable("AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE"), STR("IPv6"));
        base = is_v6 ? INSTANCE_ENDPOINT_V6 : INSTANCE_ENDPOINT;
    }
    const HttpCall request = {
        method, web_client_url(call->arena, base, path), &header, 1, .timeout = METADATA_TIMEOUT, .direct = true,
    };
    GUARD(error_context(web_client_fetch(client->web, call, request, "", out), "instance metadata"));
    *out = str_trim(*out);
    return OK;
}

static RESULT start_session(const KmsCall *call, HttpHeader *out)
{
    const HttpHeader lifetime = {STR("X-aws-ec2-metadata-token-ttl-seconds"), STR("60")};
    out->name = STR("X-aws-ec2-metadata-token");
    return ask_instance(call, "PUT", STR("/latest/api/token"), lifetime, &out->value);
}

Result aws_instance_credentials(const KmsCall *call, const Json **out)
{
    HttpHeader session;
    Str role;
    Str body;
    GUARD(start_session(call, &session));
    GUARD(ask_instance(call, "GET", STR(ROLES_PATH), session, &role));
    role = url_encode(call->arena, str_slice(role, 0, str_find_byte(role, '\n')));
    GUARD(ask_instance(call, "GET", str_concat(call->arena, STR(ROLES_PATH), role), session, &body));
    return reply_parse(call->arena, body, out);
}

Result aws_instance_region(const KmsCall *call, Str *out)
{
    HttpHeader session;
    GUARD(start_session(call, &session));
    return ask_instance(call, "GET", STR("/latest/meta-data/placement/region"), session, out);
}
