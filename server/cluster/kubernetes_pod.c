#include "server/cluster/kubernetes_pod.h"

#include <ctype.h>
#include <stdlib.h>

#include "base/net/http_client.h"
#include "base/os/file.h"

/* The reply is the whole pod, and the API server takes objects of up to 3 MiB. */
#define MAX_REPLY ((size_t)4 << 20)
#define ACCOUNT_FOLDER "/var/run/secrets/kubernetes.io/serviceaccount/"

/* Such a name needs no escaping in a URL. */
static bool is_object_name(Str name)
{
    for (size_t i = 0; i < name.len; i++)
        if (!isalnum((unsigned char)name.ptr[i]) && (i == 0 || (name.ptr[i] != '-' && name.ptr[i] != '.')))
            return false;
    return true;
}

static RESULT read_name(const TypedBlock *block, const char *option, const char *variable, Str *out)
{
    *out = config_variable(variable);
    if (out->len == 0)
        *out = json_get_str(block->options, option);
    ENSURE(out->len > 0, ERR_INVALID, "service registration needs \"%s\" or BAO_%s", option, variable);
    ENSURE(is_object_name(*out), ERR_INVALID, "\"%s\" is not a name that Kubernetes allows", option);
    return OK;
}

static Str option_or(const TypedBlock *block, const char *option, Str otherwise)
{
    const Str value = json_get_str(block->options, option);
    return value.len > 0 ? value : otherwise;
}

static void warn_of_unknown_options(const TypedBlock *block)
{
    JSON_EACH_MEMBER (option, block->options) {
        const Str key = option->key;
        if (!str_is(key, "namespace") && !str_is(key, "pod_name") && !str_is(key, "token_file") &&
            !str_is(key, "ca_file"))
            log_warn("config", "%s: unknown or unsupported field \"%.*s\" is ignored", block->where.ptr, STR_ARG(key));
    }
}

RESULT pod_locate(Arena *arena, const TypedBlock *block, Pod *out)
{
    Str namespace;
    Str name;
    GUARD(read_name(block, "namespace", "K8S_NAMESPACE", &namespace));
    GUARD(read_name(block, "pod_name", "K8S_POD_NAME", &name));
    const Str host = str_of(getenv("KUBERNETES_SERVICE_HOST"));
    const Str port = str_of(getenv("KUBERNETES_SERVICE_PORT"));
    ENSURE(host.len > 0 && port.len > 0, ERR_INVALID,
           "not in a pod: KUBERNETES_SERVICE_HOST and KUBERNETES_SERVICE_PORT must be set");
    warn_of_unknown_options(block);

    const Str authority = str_format(arena, str_has_byte(host, ':') ? "[%s]:%s" : "%s:%s", host.ptr, port.ptr);
    *out = (Pod){
        .url = str_format(arena, "https://%s/api/v1/namespaces/%s/pods/%s", authority.ptr, namespace.ptr, name.ptr),
        .token_file = option_or(block, "token_file", STR(ACCOUNT_FOLDER "token")),
        .ca_file = option_or(block, "ca_file", STR(ACCOUNT_FOLDER "ca.crt")),
    };
    return arena_check(arena);
}

RESULT pod_set_labels(Arena *arena, const Pod *pod, const Json *labels, Duration timeout)
{
    Str token;
    GUARD(file_read_value(arena, pod->token_file, &token));
    Json *patch = json_new_object(arena);
    json_set(json_set_object(patch, "metadata"), "labels", labels);
    const HttpHeader headers[] = {
        {STR("Authorization"), str_concat(arena, STR("Bearer "), token)},
        {STR("Content-Type"), STR("application/merge-patch+json")},
        {STR("Accept"), STR("application/json")},
    };
    const HttpCall call = {"PATCH", pod->url,  headers,       COUNT_OF(headers), json_to_text(arena, patch),
                           timeout, MAX_REPLY, .direct = true};
    GUARD(arena_check(arena));

    HttpReply reply;
    GUARD(http_call_once(arena, &(HttpTrust){.ca_file = pod->ca_file}, &call, &reply));
    ENSURE(reply.status / 100 == 2, ERR_UNAVAILABLE, "the API server answered %d", reply.status);
    return OK;
}
