/* Finds Google's application default credentials, and turns them into an access token. */
#include "base/os/file.h"
#include "seal/kms/google/client.h"

#define TOKEN_ENDPOINT STR("https://oauth2.googleapis.com/token")
#define STS_ENDPOINT STR("https://sts.googleapis.com/v1/token")
#define METADATA_HOST STR("169.254.169.254")
#define METADATA_PATH STR("/computeMetadata/v1/instance/service-accounts/default/token")
#define OAUTH_CAUSES "invalid_grant,invalid_client,invalid_request,invalid_scope,unauthorized_client,PERMISSION_DENIED"
#define LONGEST_TOKEN_SECONDS 86400

/* The document */

static RESULT read_default_file(Arena *arena, Str *out)
{
    const Str named = kms_variable("GOOGLE_APPLICATION_CREDENTIALS");
    if (named.len > 0)
        return file_read_text(arena, named, FILE_DEFAULT_LIMIT, out);
    Str folder = kms_variable("CLOUDSDK_CONFIG");
    if (folder.len == 0)
        folder = str_concat(arena, kms_variable("HOME"), STR("/.config/gcloud"));
    const Str path = str_concat(arena, folder, STR("/application_default_credentials.json"));
    const Result result = file_read_text(arena, path, FILE_DEFAULT_LIMIT, out);
    if (result.kind != ERR_NOT_FOUND)
        return result;
    *out = STR_EMPTY;
    return OK;
}

static RESULT read_text(Arena *arena, const GoogleClient *client, Str *out)
{
    *out = json_get_str(client->options, "credentials");
    if (str_has_byte(*out, '{'))
        return OK;
    ENSURE(client->as_server, ERR_INVALID,
           "credentials must hold a JSON document: this namespace may not use the server's credentials or files");
    if (out->len == 0)
        return read_default_file(arena, out);
    /* The message of file_read_text would repeat the value, which may be a key in some other form. */
    ENSURE(!failed(file_read_text(arena, *out, FILE_DEFAULT_LIMIT, out)) && out->len > 0, ERR_INVALID,
           "credentials is neither a JSON document nor a readable file that holds one");
    return OK;
}

Result google_read_document(Arena *arena, const GoogleClient *client, const Json **out)
{
    Str text;
    *out = NULL;
    GUARD(read_text(arena, client, &text));
    if (text.len == 0)
        return OK;
    GUARD(error_context(json_parse(arena, text, NULL, out), "credentials"));
    const Str type = json_get_str(*out, "type");
    if (str_is(type, "service_account") || str_is(type, "authorized_user"))
        return OK;
    ENSURE(str_is(type, "external_account"), ERR_INVALID,
           "the type of the credentials must be service_account, authorized_user or external_account");
    ENSURE(client->as_server, ERR_INVALID, "an external_account would read the server's files or metadata");
    return OK;
}

/* Tokens */

static RESULT take_token(Arena *arena, Str token, Time expires, Credentials *out)
{
    Json *values = json_new_object(arena);
    json_set_str(values, "access_token", token);
    *out = (Credentials){values, expires};
    return token.len > 0 ? OK : MALFORMED_REPLY;
}

static RESULT ask_for_token(const KmsCall *call, HttpCall request, const char *whom, Credentials *out)
{
    const GoogleClient *client = call->client;
    const Time asked = clock_now();
    const Json *reply = NULL;
    GUARD(error_context(web_client_fetch_json(client->web, call, request, OAUTH_CAUSES, &reply), "%s", whom));
    const int64_t seconds = json_get_int(reply, "expires_in");
    const Time expires = seconds > 0 && seconds <= LONGEST_TOKEN_SECONDS ? asked + seconds * SECOND : 0;
    return take_token(call->arena, json_get_str(reply, "access_token"), expires, out);
}

static Str token_endpoint(const KmsCall *call, Str in_document, Str fallback)
{
    const GoogleClient *client = call->client;
    Str url = json_get_str(client->options, "token_endpoint");
    if (url.len == 0)
        url = in_document.len > 0 ? in_document : kms_variable("CLOUDSDK_AUTH_TOKEN_HOST");
    return url.len > 0 ? url : fallback;
}

static RESULT from_own_account(const KmsCall *call, const Json *account, Credentials *out)
{
    const Str url = token_endpoint(call, json_get_str(account, "token_uri"), TOKEN_ENDPOINT);
    Buf form = buf_new(call->arena);
    if (str_is(json_get_str(account, "type"), "service_account")) {
        const Str named = json_get_str(account, "token_uri");
        Str assertion;
        GUARD(google_assertion(call->arena, account, named.len > 0 ? named : TOKEN_ENDPOINT, &assertion));
        form_add(&form, "grant_type", STR("urn:ietf:params:oauth:grant-type:jwt-bearer"));
        form_add(&form, "assertion", assertion);
    } else {
        form_add(&form, "grant_type", STR("refresh_token"));
        form_add(&form, "client_id", json_get_str(account, "client_id"));
        form_add(&form, "client_secret", json_get_str(account, "client_secret"));
        form_add(&form, "refresh_token", json_get_str(account, "refresh_token"));
    }
    return ask_for_token(call, form_post(url, &form), "the token endpoint", out);
}

/* Trades the token in `credentials` for a service account's. */
static RESULT impersonate(const KmsCall *call, Str url, Credentials *credentials)
{
    const GoogleClient *client = call->client;
    const HttpHeader headers[] = {
        {STR("Authorization"),
         str_concat(call->arena, STR("Bearer "), json_get_str(credentials->values, "access_token"))},
        {STR("Content-Type"), STR("application/json")},
    };
    const Str body = str_format(call->arena, "{\"scope\":[\"%s\"]}", GOOGLE_SCOPE.ptr);
    const Json *reply = NULL;
    GUARD(web_client_fetch_json(client->web, call, (HttpCall){"POST", url, headers, COUNT_OF(headers), body},
                                OAUTH_CAUSES, &reply));
    Time expires = 0;
    if (!time_parse(json_get_str(reply, "expireTime"), &expires))
        return MALFORMED_REPLY;
    return take_token(call->arena, json_get_str(reply, "accessToken"), expires, credentials);
}

static RESULT from_external_account(const KmsCall *call, const Json *account, Credentials *out)
{
    Str subject;
    GUARD(error_context(google_subject_token(call, json_get(account, "credential_source"), &subject),
                        "credential_source"));
    Buf form = buf_new(call->arena);
    form_add(&form, "grant_type", STR("urn:ietf:params:oauth:grant-type:token-exchange"));
    form_add(&form, "audience", json_get_str(account, "audience"));
    form_add(&form, "scope", GOOGLE_SCOPE);
    form_add(&form, "requested_token_type", STR("urn:ietf:params:oauth:token-type:access_token"));
    form_add(&form, "subject_token_type", json_get_str(account, "subject_token_type"));
    form_add(&form, "subject_token", subject);
    const Str url = token_endpoint(call, json_get_str(account, "token_url"), STS_ENDPOINT);
    GUARD(ask_for_token(call, form_post(url, &form), "the token exchange", out));
    const Str impersonation = json_get_str(account, "service_account_impersonation_url");
    return impersonation.len > 0 ? error_context(impersonate(call, impersonation, out), "impersonation") : OK;
}

static RESULT from_metadata_server(const KmsCall *call, Credentials *out)
{
    const GoogleClient *client = call->client;
    Str base = kms_option_or_variable(client->options, "metadata_endpoint", "GCE_METADATA_HOST");
    if (str_find(base, STR("://")) == STR_NOT_FOUND)
        base = str_concat(call->arena, STR("http://"), base.len > 0 ? base : METADATA_HOST);
    const HttpHeader flavor = {STR("Metadata-Flavor"), STR("Google")};
    const HttpCall request = {"GET", web_client_url(call->arena, base, METADATA_PATH), &flavor, 1, .direct = true};
    return ask_for_token(call, request, "the metadata server", out);
}

Result google_find_credentials(const KmsCall *call, Credentials *out)
{
    const Json *document = NULL;
    GUARD(google_read_document(call->arena, call->client, &document));
    if (document == NULL)
        return from_metadata_server(call, out);
    const bool is_external = str_is(json_get_str(document, "type"), "external_account");
    GUARD((is_external ? from_external_account : from_own_account)(call, document, out));
    Json *values = json_copy_object(call->arena, out->values);
    json_set_str(values, "quota_project_id", json_get_str(document, "quota_project_id"));
    out->values = values;
    return OK;
}
