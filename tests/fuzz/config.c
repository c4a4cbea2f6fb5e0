/* The server's configuration, and the options of its PostgreSQL storage. */
#include "server/config/config.h"

#include "base/hcl/hcl.h"
#include "storage/postgres/postgres.h"
#include "tests/fuzz/fuzz.h"

/* Messages name keys, labels, files, TLS algorithms and the words of address templates, so the marker is a secret only
 * where it is another value. */
static bool is_a_name(const HclValue *value, bool is_label)
{
    static const char *const NAMING_KEYS[] = {"type", "path", "tls_cipher_suites", "tls_key_exchange_preferences"};
    for (size_t i = 0; i < COUNT_OF(NAMING_KEYS); i++)
        is_label = is_label || str_eq_fold(value->key, str_of(NAMING_KEYS[i]));
    is_label = is_label || str_find(value->text, STR("{{")) != STR_NOT_FOUND;
    bool is_found = has_marker(value->key) ||
                    (has_marker(value->text) && (is_label || str_find(value->text, STR("://")) != STR_NOT_FOUND));
    for (size_t i = 0; i < value->count; i++)
        is_found = is_found || is_a_name(&value->children[i], is_label);
    return is_found;
}

static void check_c_string(Str text)
{
    CHECK(text.ptr != NULL && strlen(text.ptr) == text.len);
}

static void check_config(Arena *arena, const Config *config)
{
    CHECK(config->listener_count > 0 && config->cache_bytes > 0);
    CHECK(config->default_lease_ttl > 0 && config->default_lease_ttl <= config->max_lease_ttl);
    check_c_string(config->api_addr);
    check_c_string(config->pid_file);
    for (size_t i = 0; i < config->listener_count; i++)
        check_c_string(config->listeners[i].address);
    for (size_t i = 0; i < config->audit_device_count; i++)
        check_c_string(config->audit_devices[i].path);
    PostgresOptions options;
    StrList unknown = {0};
    (void)is_accepted_discreetly(postgres_read_options(arena, config->storage.options, &options, &unknown));
}

void fuzz_one(Arena *arena, Str input)
{
    const HclValue *document = NULL;
    if (!failed(hcl_parse(arena, input, &document)) && is_a_name(document, false))
        return;
    Config config;
    StrList warnings = {0};
    if (is_accepted_discreetly(config_load_after(arena, input, (StrList){0}, &config, &warnings)))
        check_config(arena, &config);
    STRLIST_EACH (warning, warnings)
        CHECK(!has_marker(*warning));
}
