/* `sys/config/cors`: which web origins may call the API. */
#include "server/pipeline/cors_settings.h"

#include <ctype.h>

#include "server/sys/routes.h"

#define STANDARD_HEADERS                                                                                            \
    STR("Content-Type,Authorization,X-Vault-Token,X-Vault-MFA,X-Vault-No-Request-Forwarding,X-Vault-Wrap-Format,X-" \
        "Vault-Wrap-TTL,X-Requested-With,X-Vault-AWS-IAM-Server-ID,X-Vault-Policy-Override")

static RESULT read_cors(Request *request, Response *response)
{
    const Json *settings = NULL;
    GUARD(cors_read(request->txn, &settings));
    response->data = json_copy_object(request->arena, settings);
    json_set_bool(response->data, "enabled", settings != NULL);
    return OK;
}

static bool is_header_name(Str name)
{
    for (size_t i = 0; i < name.len; i++) {
        if (!isalnum((unsigned char)name.ptr[i]) && !str_has_byte(STR("!#$%&'*+-.^_`|~"), name.ptr[i]))
            return false;
    }
    return name.len > 0;
}

static RESULT enable_cors(Request *request, UNUSED Response *response)
{
    const StrList origins = field_strings(request, "allowed_origins");
    ENSURE_WRAPPED(origins.count > 0, ERR_INVALID, "at least one origin or the wildcard must be provided");
    ENSURE_WRAPPED(origins.count == 1 || !strlist_has(origins, STR("*")), ERR_INVALID,
                   "to allow all origins the '*' must be the only value for allowed_origins");
    StrList headers = strlist_split(request->arena, STANDARD_HEADERS, ',');
    strlist_add_all(request->arena, &headers, field_strings(request, "allowed_headers"));
    STRLIST_EACH (name, headers)
        ENSURE(is_header_name(*name), ERR_INVALID, "allowed_headers holds something that is not a header's name");

    Json *settings = json_new_object(request->arena);
    json_set_bool(settings, "allow_credentials", field_bool(request, "allow_credentials", false));
    json_set_strings(settings, "allowed_headers", headers);
    json_set_strings(settings, "allowed_origins", origins);
    return cors_write(request->txn, settings);
}

static RESULT disable_cors(Request *request, UNUSED Response *response)
{
    return cors_write(request->txn, NULL);
}

static const Field CORS_FIELDS[] = {
    {"allowed_origins", FIELD_STRINGS, "The origins that may call the API from a browser, or `*` for all."},
    {"allowed_headers", FIELD_STRINGS, "Request headers to allow beside the standard ones."},
    {"allow_credentials", FIELD_BOOL, "Whether browsers may send cookies and client certificates."},
    {"enable", FIELD_BOOL, "Has no effect: a write turns CORS on, and a delete turns it off."},
    {0},
};

const Route CORS_ROUTES[] = {
    {"config/cors", "Sets which web origins may call the API.", ROUTE_SUDO | ROUTE_ROOT_NAMESPACE | ROUTE_DATA_AT_TOP,
     CORS_FIELDS, .read = read_cors, .write = enable_cors, .remove = disable_cors},
    {0},
};
