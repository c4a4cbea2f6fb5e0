/* Keys that stay in a KMS or an HSM: a namespace's configs, their keys, and the mounts that may use each. */
#pragma once

#include "api/records/view.h"

#define EXTERNAL_CONFIGS_FOLDER STR("external-keys/configs/")

typedef struct {
    const KmsProvider *provider;
    const Json *options; /* as they were written */
    struct OpenClient *open;
} ExternalConfig;

/* Documents have `plugin` and `options`. A key's, which is a JSON_RECORD, has `options` and `grants`. */
extern const RecordType EXTERNAL_CONFIG_RECORD;

Str external_config_record(Arena *arena, Str config);
Str external_keys_folder(Arena *arena, Str config);

/* The options as strings. `of_key` says whether they are a key's or a config's. Fails with ERR_INVALID for one that
 * the API does not take there, and, if `whole`, for one that is missing. */
RESULT external_options(Arena *arena, const KmsProvider *provider, bool of_key, bool whole, const Json *given,
                        Json **out);

/* Opens a client in the arena, as far as the server's configuration lets the view's namespace. Contacts nothing. */
RESULT external_open_client(View view, Arena *arena, const KmsProvider *provider, const Json *given, const void **out);

/* Host's external_key. */
RESULT external_key_for_mount(Txn *txn, const Namespace *ns, const Mount *mount, Str reference, ExternalKey *out);
