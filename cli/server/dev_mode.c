#include "cli/server/dev_mode.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/encoding.h"
#include "base/os/file.h"
#include "cli/core/token_file.h"
#include "cli/server/dev_tls.h"
#include "cli/server/process.h"
#include "server/pipeline/pipeline.h"
#include "server/workflows/self_init.h"

static RESULT make_temporary_folder(Arena *arena, Str *out)
{
    const Str parent = str_of(getenv("TMPDIR"));
    *out = str_format(arena, "%s/coffer-tls-XXXXXX", parent.len > 0 ? parent.ptr : P_tmpdir);
    GUARD(arena_check(arena));
    ENSURE(mkdtemp((char *)out->ptr) != NULL, ERR_INTERNAL, "cannot create %s: %s", out->ptr, strerror(errno));
    return process_remove_later(arena, *out);
}

/* The files keep OpenBao's names, which scripts rely on, and last as long as the server. */
static RESULT write_tls_file(Arena *arena, Str folder, const char *name, Str contents, mode_t mode, Str *path)
{
    *path = str_format(arena, "%s/%s", folder.ptr, name);
    GUARD(file_write(arena, *path, contents, mode));
    return process_remove_later(arena, *path);
}

static RESULT set_up_tls(DevMode *dev, Str address, Json *listener)
{
    Arena *arena = dev->arena;
    Str folder = flags_get(dev->flags, "dev-tls-cert-dir");
    if (folder.len == 0)
        GUARD(make_temporary_folder(arena, &folder));
    const Str host = str_slice(address, 0, str_find_last_byte(address, ':'));
    DevCertificates made;
    GUARD(dev_tls_generate(arena, str_trim_byte(str_trim_byte(host, '['), ']'), &made));

    Str certificate_file;
    Str key_file;
    GUARD(write_tls_file(arena, folder, "vault-ca.pem", made.authority, 0644, &dev->ca_file));
    GUARD(write_tls_file(arena, folder, "vault-cert.pem", made.certificate, 0644, &certificate_file));
    GUARD(write_tls_file(arena, folder, "vault-key.pem", made.key, 0600, &key_file));
    json_set_str(listener, "tls_cert_file", certificate_file);
    json_set_str(listener, "tls_key_file", key_file);
    return OK;
}

RESULT dev_mode_new(Arena *arena, const Flags *flags, DevMode **out)
{
    const bool has_tls = flags_is_on(flags, "dev-tls");
    *out = NULL;
    if (!has_tls && !flags_is_on(flags, "dev") && !flags_is_on(flags, "dev-kv-v1"))
        return OK;

    Str address = flags_get(flags, "dev-listen-address");
    if (address.len == 0)
        address = STR("127.0.0.1:8200");
    DevMode *dev = ARENA_NEW(arena, DevMode);
    ENSURE_ALLOCATED(dev);
    *dev = (DevMode){
        .arena = arena, .flags = flags, .url = str_format(arena, "http%s://%s", has_tls ? "s" : "", address.ptr)};

    Json *settings = json_new_object(arena);
    json_set_str(settings, "api_addr", dev->url);
    json_set_bool(settings, "ui", true);
    json_set_object(json_set_object(settings, "storage"), "inmem");
    Json *listener = json_set_object(json_set_object(settings, "listener"), "tcp");
    json_set_str(listener, "address", address);
    json_set_bool(listener, "tls_disable", !has_tls);
    if (has_tls)
        GUARD(set_up_tls(dev, address, listener));
    dev->settings = json_to_text(arena, settings);
    *out = dev;
    return arena_check(arena);
}

typedef struct {
    const DevMode *dev;
    Node *node;
    ProfileLocalAccess local_access;
} Preparation;

/* Mounts `secret/`, then runs any `initialize` blocks. */
static RESULT prepare(Txn *txn, Str root_token, void *context)
{
    Preparation *preparation = context;
    const DevMode *dev = preparation->dev;
    Json *mount = json_new_object(dev->arena);
    json_set_str(mount, "type", STR("kv"));
    json_set_str(mount, "description", STR("key/value secret storage"));
    json_set_str(json_set_object(mount, "options"), "version",
                 flags_is_on(dev->flags, "dev-kv-v1") ? STR("1") : STR("2"));
    GUARD(arena_check(dev->arena));
    Node *node = preparation->node;
    GUARD(pipeline_serve_internal(&node->services, txn, root_token, OP_UPDATE, STR("sys/mounts/secret"), mount, NULL));
    return self_init_run_blocks(&node->services, txn, root_token, &preparation->local_access);
}

static Str only_share(const DevMode *dev)
{
    const InitialShares *shares = &dev->keys.shares;
    return (shares->unseal.count > 0 ? shares->unseal : shares->recovery).items[0];
}

RESULT dev_mode_initialise(DevMode *dev, Node *node)
{
    Preparation preparation = {dev, node, {.arena = dev->arena}};
    const InitOptions options = {
        .counts = seal_set_has_automatic(lifecycle_seals(node->lifecycle)) ? (InitialCounts){.recovery = {1, 1}}
                                                                           : (InitialCounts){.unseal = {1, 1}},
        .root_token = flags_get(dev->flags, "dev-root-token-id"),
        .prepare = prepare,
        .context = &preparation,
    };
    GUARD(error_context(lifecycle_initialise(node->lifecycle, dev->arena, &options, &dev->keys), "dev mode"));
    if (!lifecycle_is_unsealed(node->lifecycle))
        GUARD(lifecycle_offer_share(node->lifecycle, &(ShareOffer){.share = only_share(dev)}));
    if (flags_is_on(dev->flags, "dev-no-store-token"))
        return OK;
    return error_context(token_file_write(dev->arena, dev->keys.root_token),
                         "cannot store the root token (-dev-no-store-token does without)");
}

void dev_mode_print(const DevMode *dev)
{
    printf("WARNING! dev mode is enabled! It is for trying things out, never for real secrets:\n"
           "the keys are printed below, and what is held in memory is lost when the server stops.\n\n"
           "Point clients at it with:\n\n    $ export BAO_ADDR='%s'\n",
           dev->url.ptr);
    if (dev->ca_file.len > 0)
        printf("    $ export BAO_CACERT='%s'\n", dev->ca_file.ptr);
    const Str share = base64_encode(dev->arena, only_share(dev), BASE64_STANDARD);
    printf("\nConsole: %s/ui/\nUnseal Key: %.*s\nRoot Token: %.*s\n\n", dev->url.ptr, STR_ARG(share),
           STR_ARG(dev->keys.root_token));
}
