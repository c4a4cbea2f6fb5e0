#include "engines/kv/settings.h"

#include "base/json/numbers.h"
#include "engines/kv/routes.h"

#define CONFIG_NAME STR("config")
#define DEFAULT_MAX_VERSIONS 10
#define MOST_VERSIONS ((int64_t)UINT32_MAX)

KvSettings kv_settings_decode(const Json *document)
{
    return (KvSettings){
        .max_versions = json_get_count(document, "max_versions"),
        .delete_version_after = json_get_seconds(document, "delete_version_after"),
        .cas_required = json_get_bool(document, "cas_required"),
        .metadata_cas_required = json_get_bool(document, "metadata_cas_required"),
    };
}

void kv_settings_encode(KvSettings settings, Json *document)
{
    if (settings.max_versions != 0)
        json_set_int(document, "max_versions", settings.max_versions);
    if (settings.delete_version_after != 0)
        json_set_int(document, "delete_version_after", settings.delete_version_after / SECOND);
    if (settings.cas_required)
        json_set_bool(document, "cas_required", true);
    if (settings.metadata_cas_required)
        json_set_bool(document, "metadata_cas_required", true);
}

void kv_settings_describe(Arena *arena, KvSettings settings, Json *description)
{
    json_set_bool(description, "cas_required", settings.cas_required);
    json_set_str(description, "delete_version_after", duration_format(arena, settings.delete_version_after));
    json_set_int(description, "max_versions", settings.max_versions);
    json_set_bool(description, "metadata_cas_required", settings.metadata_cas_required);
}

RESULT kv_mount_settings(const Request *request, KvSettings *out)
{
    const Json *document = NULL;
    GUARD(VIEW_GET(request->storage, &FLAT_JSON_RECORD, CONFIG_NAME, &document));
    *out = kv_settings_decode(document);
    return OK;
}

RESULT kv_mount_settings_put(const Request *request, KvSettings settings)
{
    Json *document = json_new_object(request->arena);
    kv_settings_encode(settings, document);
    return view_put(request->storage, &FLAT_JSON_RECORD, CONFIG_NAME, document);
}

static Duration shorter_lifetime(Duration mount, Duration secret)
{
    if (mount < 0)
        return 0;
    return mount == 0 || (secret != 0 && secret < mount) ? secret : mount;
}

KvSettings kv_settings_in_force(KvSettings mount, KvSettings secret)
{
    const int64_t most = mount.max_versions > secret.max_versions ? mount.max_versions : secret.max_versions;
    return (KvSettings){
        .max_versions = most != 0 ? most : DEFAULT_MAX_VERSIONS,
        .delete_version_after = shorter_lifetime(mount.delete_version_after, secret.delete_version_after),
        .cas_required = mount.cas_required || secret.cas_required,
        .metadata_cas_required = mount.metadata_cas_required || secret.metadata_cas_required,
    };
}

RESULT kv_settings_update(const Request *request, KvSettings *settings)
{
    if (json_get(request->data, "max_versions") != NULL) {
        const int64_t count = field_int(request, "max_versions", 0);
        ENSURE(count >= -1 && count <= MOST_VERSIONS, ERR_INVALID, "max_versions must be from 0 to %u, or -1 for all",
               UINT32_MAX);
        settings->max_versions = count < 0 ? MOST_VERSIONS : count;
    }
    if (json_get(request->data, "delete_version_after") != NULL) {
        const Duration lifetime = field_duration(request, "delete_version_after", 0);
        settings->delete_version_after = lifetime < 0 ? -SECOND : lifetime;
    }
    if (json_get(request->data, "cas_required") != NULL)
        settings->cas_required = field_bool(request, "cas_required", false);
    if (json_get(request->data, "metadata_cas_required") != NULL)
        settings->metadata_cas_required = field_bool(request, "metadata_cas_required", false);
    return OK;
}

static RESULT read_config(Request *request, Response *response)
{
    KvSettings settings;
    GUARD(kv_mount_settings(request, &settings));
    kv_settings_describe(request->arena, settings, response_data(request, response));
    return OK;
}

static RESULT write_config(Request *request, UNUSED Response *response)
{
    KvSettings settings;
    GUARD(kv_mount_settings(request, &settings));
    GUARD(kv_settings_update(request, &settings));
    return kv_mount_settings_put(request, settings);
}

static const Field CONFIG_FIELDS[] = {
    {"max_versions", FIELD_INT, "How many versions of a secret are kept; 0 means 10."},
    {"cas_required", FIELD_BOOL, "Whether every write of a secret must give `cas`."},
    {"metadata_cas_required", FIELD_BOOL, "Whether every write of metadata must give `metadata_cas`."},
    {"delete_version_after", FIELD_SIGNED_DURATION,
     "The longest that a new version stays readable; 0 sets no bound, and less turns timed deletion off."},
    {0},
};

const Route KV_CONFIG_ROUTES[] = {
    {"config", "Settings for all secrets of the mount.", 0, CONFIG_FIELDS, .read = read_config, .write = write_config},
    {0},
};
