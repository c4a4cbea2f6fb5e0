/* External keys: how to reach a KMS or an HSM, the keys that are named in it, and the mounts that may use each. */
#include "server/tenancy/external_keys.h"

#include "takeover/kinds/kinds.h"
#include "takeover/kinds/plain_records.h"

#define CONFIG_ROWS "sys/external-keys/configs/"
#define KEY_ROWS "sys/external-keys/keys/"

/* Sets the record's `options` to the row's `values`, if the config's plugin takes them. */
static RESULT take_options(const Item *item, const Json *config, bool of_key, const Json *row, Json *out)
{
    const KmsProvider *provider = kms_provider(json_get_str(config, "plugin"));
    ENSURE(provider != NULL, ERR_INVALID, "Coffer lacks its plugin \"%.*s\"", STR_ARG(json_get_str(config, "plugin")));
    const Json *values = json_copy_object(item->arena, json_get(row, "values"));
    Json *checked = NULL;
    json_set(out, "options", values);
    return external_options(item->arena, provider, of_key, false, values, &checked);
}

static RESULT config_to_record(const Item *item, const Json *row, Json *out)
{
    json_set_str(out, "plugin", json_get_str(row, "plugin"));
    return take_options(item, row, false, row, out);
}

static RESULT config_to_row(const Item *item, const Json *record, Json *out)
{
    json_set_str(out, "plugin", json_get_str(record, "plugin"));
    json_set(out, "values", json_copy_object(item->arena, json_get(record, "options")));
    return OK;
}

static RESULT check_source(const Item *item, const Json *record)
{
    const KmsProvider *provider = kms_provider(json_get_str(record, "plugin"));
    if (provider != NULL && provider != &KMS_TRANSIT)
        item_note(item, "Configs of external keys other than transit work only once OpenBao has their plugin");
    return item_require_openbao(item, 7, "external keys");
}

static const PlainRecords CONFIGS = {
    CONFIG_ROWS,   "external-keys/configs/",    CONFIG_ROWS, &JSON_RECORD, config_to_record,
    config_to_row, .after_write = check_source,
};

PLAIN_KIND(EXTERNAL_CONFIG_KIND, CONFIGS, .name = "configs of external keys", .rows = CONFIG_ROWS);

static RESULT key_to_record(const Item *item, const Json *row, Json *out)
{
    Str config_name;
    Str key_name;
    const Json *config = NULL;
    ENSURE(str_cut(item->name, '/', &config_name, &key_name), ERR_INVALID, "its name is malformed");
    GUARD(item_read_json(item, str_concat(item->arena, STR(CONFIG_ROWS), config_name), &config));
    ENSURE(config != NULL, ERR_INVALID, "its config is absent");
    StrList grants = {0};
    JSON_EACH_MEMBER (grant, json_get(row, "grants"))
        strlist_add(item->arena, &grants, grant->key);
    strlist_sort(&grants);
    json_set_strings(out, "grants", grants);
    return take_options(item, config, true, row, out);
}

static RESULT key_to_row(const Item *item, const Json *record, Json *out)
{
    json_set(out, "values", json_copy_object(item->arena, json_get(record, "options")));
    Json *grants = json_set_object(out, "grants");
    JSON_EACH_ITEM (mount, json_get(record, "grants"))
        json_append(grants, json_as_str(mount), json_new_object(item->arena));
    return OK;
}

static const PlainRecords KEYS = {
    KEY_ROWS, "external-keys/keys/", KEY_ROWS, &JSON_RECORD, key_to_record, key_to_row, .after_write = check_source,
};

PLAIN_KIND(EXTERNAL_KEY_KIND, KEYS, .name = "external keys", .rows = KEY_ROWS);
