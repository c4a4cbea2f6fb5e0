#include <sys/stat.h>

#include "server/config/config.h"
#include "tests/unit/scratch_folder.h"

#define LISTENER "listener \"tcp\" { tls_disable = 1 }\n"
#define MINIMAL LISTENER "storage \"inmem\" {}\n"

static Config config;
static StrList warnings;

static void set_up(void)
{
    enter_scratch_folder();
    clearenv();
}

TestSuite(config, .init = set_up, .fini = leave_scratch_folder);

static RESULT load_paths(const char *paths)
{
    warnings = (StrList){0};
    return config_load(arena, strlist_split(arena, str_of(paths), ' '), &config, &warnings);
}

static void load(const char *text)
{
    put_file("c", str_of(text));
    cr_assert(!failed(load_paths("c")), "%s", error_message());
}

static void expect_options(const Json *options, const char *json)
{
    cr_expect_str_eq(json_to_text(arena, options).ptr, json);
}

Test(config, defaults_are_filled_in)
{
    load(MINIMAL);
    cr_expect_str_eq(config.listeners[0].address.ptr, "127.0.0.1:8200");
    cr_expect_eq(config.cache_bytes, 64 << 20);
    cr_expect(config.default_lease_ttl == 768 * HOUR && config.max_lease_ttl == 768 * HOUR);
    cr_expect(config.log_level == LOG_LEVEL_INFO && !config.has_log_level && !config.log_as_json);
    cr_expect(!config.unsafe_allow_api_audit_creation && !config.allow_audit_log_prefixing);
    cr_expect_eq(config.seal_count + config.audit_device_count + config.initialize.group_count + warnings.count, 0);
}

Test(config, the_charts_file_loads)
{
    load("{\"ui\": false, \"api_addr\": \"http://[::]:8200\", \"log_level\": \"info\", \"log_requests_level\": "
         "\"off\",\n"
         "\"log_format\": \"json\", \"cache_size\": 2560, \"service_registration\": {\"kubernetes\": {}},\n"
         "\"storage\": {\"postgresql\": {\"connection_url\": \"postgres://a@b/c?&sslmode=require\",\n"
         "  \"ha_enabled\": true, \"max_parallel\": 5}},\n"
         "\"listener\": [{\"tcp\": {\"address\": \":8200\", \"tls_disable\": true, \"max_request_size\": 786432}},\n"
         "  {\"tcp\": {\"address\": \":8209\", \"tls_disable\": true,\n"
         "    \"telemetry\": {\"unauthenticated_metrics_access\": true}}}],\n"
         "\"telemetry\": {\"disable_hostname\": true, \"prometheus_retention_time\": \"24h\",\n"
         "  \"metrics_prefix\": \"openbao\", \"usage_gauge_period\": 0, \"prefix_filter\": [\"-a\", \"+a.b\"]},\n"
         "\"seal\": {\"awskms\": {\"kms_key_id\": \"k\"}},\n"
         "\"audit\": [{\"file\": {\"stdout\": {\"options\": {\"file_path\": \"/dev/stdout\"}}}},\n"
         "  {\"http\": {\"gitlab_stream\": {\"description\": \"d\", \"options\": {\"headers\": \"{}\"}}}}],\n"
         "\"initialize\": [{\"gitlab-auth\": {\"request\": [{\"z\": {\"operation\": \"create\", \"path\": \"p\"}},\n"
         "  {\"a\": {\"operation\": \"create\", \"path\": \"q\", \"allow_failure\": false, \"data\": {}}}]}}]}");
    cr_expect_str_eq(config.storage.where.ptr, "c:3");
    expect_options(
        config.storage.options,
        "{\"connection_url\":\"postgres://a@b/c?&sslmode=require\",\"ha_enabled\":\"true\",\"max_parallel\":\"5\"}");
    cr_assert(config.listener_count == 2 && config.seal_count == 1 && config.audit_device_count == 2);
    cr_expect_eq(config.listeners[0].max_request_size, 786432);
    cr_expect_str_eq(config.seals[0].type.ptr, "awskms");
    cr_expect_str_eq(config.service_registration.type.ptr, "kubernetes");
    cr_expect_str_eq(config.audit_devices[1].path.ptr, "gitlab_stream");
    expect_options(config.audit_devices[1].options, "{\"headers\":\"{}\"}");
    cr_expect_str_eq(config.telemetry.metrics_prefix.ptr, "openbao");
    cr_expect(config.telemetry.disable_hostname && config.telemetry.prefix_filter.count == 2 && config.log_as_json);
    cr_assert(config.initialize.group_count == 1 && config.initialize.groups[0].request_count == 2);
    cr_expect_str_eq(config.initialize.groups[0].requests[1].name.ptr, "a");
    cr_expect_eq(warnings.count, 2);
}

Test(config, older_and_looser_spellings_are_taken)
{
    load("backend \"LMDB\" { path = \"p\" redirect_addr = \"https://a\" cluster_addr = \"https://b\" }\n"
         "listener { type = \"tcp\" tls_disable = \"true\" max_request_size = 1.0e+02 }\n"
         "hsm \"static\" {} cluster_addr = \"https://c\" Log_Level = \"DEBUG\" max_lease_ttl = 60 cache_bytes = "
         "\"4096\"\n"
         "audit { type = \"file\" path = \"/a/\" options = [{ mode = 384 }] }");
    cr_expect_str_eq(config.storage.type.ptr, "lmdb");
    expect_options(config.storage.options, "{\"path\":\"p\"}");
    cr_expect_str_eq(config.api_addr.ptr, "https://a");
    cr_expect_str_eq(config.cluster_addr.ptr, "https://c");
    cr_expect(config.listeners[0].tls_disable && config.listeners[0].max_request_size == 100);
    cr_expect(config.seal_count == 1 && config.log_level == LOG_LEVEL_DEBUG && config.cache_bytes == 4096);
    cr_expect(config.max_lease_ttl == MINUTE && config.default_lease_ttl == MINUTE);
    cr_expect_str_eq(config.audit_devices[0].path.ptr, "a");
    expect_options(config.audit_devices[0].options, "{\"mode\":\"384\"}");
    cr_expect_eq(warnings.count, 0);
}

Test(config, lists_add_up_over_files_and_of_the_rest_the_last_counts)
{
    cr_assert(mkdir("d", 0700) == 0 && mkdir("d/inner.hcl", 0700) == 0);
    put_file("first", STR(MINIMAL "cluster_name = \"1\" pid_file = \"kept\" allow_audit_log_prefixing = true"));
    put_file("d/b.json", STR("{\"cluster_name\": \"3\", \"allow_audit_log_prefixing\": false, \"seal\": null}"));
    put_file("d/a.hcl", STR(LISTENER "cluster_name = \"2\" storage \"lmdb\" {}"));
    put_file("d/b.json~", STR("{"));
    put_file("d/.#a.hcl", STR("{"));
    cr_assert(!failed(load_paths("first d/")), "%s", error_message());
    cr_expect_str_eq(config.cluster_name.ptr, "3");
    cr_expect_str_eq(config.pid_file.ptr, "kept");
    cr_expect_str_eq(config.storage.where.ptr, "d/a.hcl:2");
    cr_expect(config.listener_count == 2 && !config.allow_audit_log_prefixing);
    cr_assert_eq(warnings.count, 1);
    cr_expect(str_starts(warnings.items[0], STR("d/b.json:1: \"allow_audit_log_prefixing\" replaces an earlier")));
}

Test(config, an_empty_value_or_the_storage_block_replaces_no_earlier_address)
{
    put_file("a", STR(MINIMAL "api_addr = \"https://a\" cluster_name = \"a\" max_lease_ttl = \"2h\""));
    put_file("b", STR("api_addr = \"\" cluster_name = \"\" max_lease_ttl = \"1h\"\n"
                      "storage \"inmem\" { redirect_addr = \"https://b\" cluster_addr = \"https://c\" }"));
    cr_assert(!failed(load_paths("a b")), "%s", error_message());
    cr_expect_str_eq(config.api_addr.ptr, "https://a");
    cr_expect_str_eq(config.cluster_addr.ptr, "https://c");
    cr_expect_str_eq(config.cluster_name.ptr, "a");
    cr_expect(config.max_lease_ttl == HOUR && warnings.count == 1);
}

Test(config, a_number_becomes_the_text_that_it_does_in_openbao)
{
#define NUMBERS "a = 0640 b = 0x1F c = 1e3 d = 5.0 e = -010 f = 1.50 g = true"
    const char *as_written =
        "{\"a\":\"0640\",\"b\":\"0x1F\",\"c\":\"1e3\",\"d\":\"5.0\",\"e\":\"-010\",\"f\":\"1.50\",\"g\":\"true\"}";
    const char *decoded =
        "{\"a\":\"416\",\"b\":\"31\",\"c\":\"1000\",\"d\":\"5\",\"e\":\"-8\",\"f\":\"1.5\",\"g\":\"true\"}";
    load(LISTENER "storage inmem {" NUMBERS "} seal static {" NUMBERS "} service_registration kubernetes {" NUMBERS "}"
                  "audit file a { options {" NUMBERS
                  "} } cluster_name = 007 cache_bytes = 010 max_lease_ttl = 3.6005e3 ui = 2\n"
                  "initialize a { request b { Operation = \"update\" PATH = \"p\" data {" NUMBERS "} } }");
    expect_options(config.audit_devices[0].options, as_written);
    expect_options(config.service_registration.options, as_written);
    expect_options(config.storage.options, decoded);
    expect_options(config.seals[0].options, decoded);
    expect_options(config.initialize.groups[0].requests[0].fields,
                   "{\"operation\":\"update\",\"path\":\"p\","
                   "\"data\":{\"a\":416,\"b\":31,\"c\":1000,\"d\":5,\"e\":-8,\"f\":1.5,\"g\":true}}");
    cr_expect_str_eq(config.cluster_name.ptr, "007");
    cr_expect(config.cache_bytes == 8 && config.max_lease_ttl == HOUR && config.has_ui);
}

Test(config, templates_are_resolved_in_the_environment_too)
{
    setenv("BAO_API_ADDR", "https://{{ GetAllInterfaces | include `network` `127.0.0.0/8` | attr `address` }}:1", 1);
    setenv("BAO_CLUSTER_ADDR", "https://{{ GetInterfaceIP `^no such name$` }}:2", 1);
    load(MINIMAL);
    cr_expect_str_eq(config.api_addr.ptr, "https://127.0.0.1:1");
    cr_expect_str_eq(strlist_join(arena, warnings, STR("\n")).ptr, "BAO_CLUSTER_ADDR: the template finds no address");
}

Test(config, a_file_that_is_given_twice_is_read_once)
{
    cr_assert(mkdir("d", 0700) == 0 && symlink("d/a.hcl", "link") == 0);
    put_file("d/a.hcl", STR(MINIMAL));
    const char *const ways[] = {"d/a.hcl d", "d d/a.hcl", "d/a.hcl ./d/a.hcl", "link d"};
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        cr_assert(!failed(load_paths(ways[i])), "%s", error_message());
        cr_assert(config.listener_count == 1 && warnings.count == 1, "%s", ways[i]);
        cr_expect(str_ends(warnings.items[0], STR("a.hcl is given twice, and is read once")));
    }
}

Test(config, a_cells_key_is_the_same_after_a_byte_order_mark)
{
    put_file("key", STR("\xEF\xBB\xBFthe key that the two cells share\r\n"));
    load(MINIMAL "cell_id = 1 cell \"2\" { address = \"https://127.0.0.1:1\" shared_key = \"file://key\" }");
    cr_expect(str_is(config.cells.peers[0].keys.items[0], "the key that the two cells share"));
}

Test(config, the_environment_wins_and_bao_beats_vault)
{
    setenv("VAULT_CLUSTER_ADDR", "https://cluster", 1);
    setenv("VAULT_API_ADDR", "https://vault", 1);
    setenv("BAO_API_ADDR", "https://bao", 1);
    setenv("BAO_SEAL_TYPE", "static", 1);
    load(MINIMAL "api_addr = \"https://file\" cluster_addr = \"https://file\"");
    cr_expect_str_eq(config.api_addr.ptr, "https://bao");
    cr_expect_str_eq(config.cluster_addr.ptr, "https://cluster");
    cr_assert_eq(config.seal_count, 1);
    cr_expect_str_eq(config.seals[0].type.ptr, "static");
}

Test(config, the_permissions_check_refuses_a_file_that_others_may_write)
{
    setenv("BAO_ENABLE_FILE_PERMISSIONS_CHECK", "true", 1);
    load(MINIMAL);
    cr_assert(chmod("c", 0620) == 0 && failed(load_paths("c")));
    cr_expect_str_eq(error_message(), "c is writable by other users");
}

Test(config, a_key_that_means_nothing_draws_a_warning_only)
{
    load(MINIMAL "disable_mlock = true\nui = true user_lockout \"all\" { disable_lockout = true }");
    cr_expect_str_eq(strlist_join(arena, warnings, STR("\n")).ptr,
                     "c:3: unknown or unsupported field \"disable_mlock\" is ignored");
}

Test(config, a_fault_is_named_with_its_file_and_line_and_no_value)
{
    static const char *const CASES[][2] = {
        {"api_addr = \"secret", "c:3: literal not terminated"},
        {"api_addr = [\"secret\"]", "c:3: \"api_addr\" cannot hold a list"},
        {"pid_file = \"secret\\000\"", "c:3: \"pid_file\" holds a NUL byte"},
        {"\nui = \"secret\"", "c:4: \"ui\" must be true or false"},
        {"cache_bytes = \"secret\"", "c:3: \"cache_bytes\" must be a whole number"},
        {"cache_bytes = 1.5", "c:3: \"cache_bytes\" must be a whole number"},
        {"cache_bytes = 0", "c:3: \"cache_bytes\" must be positive"},
        {"max_lease_ttl = \"1 h\"", "c:3: \"max_lease_ttl\" must be a duration"},
        {"standby_max_staleness = -1", "c:3: \"standby_max_staleness\" must be a duration"},
        {"api_addr = \"https://{{ env \\\"secret\\\" }}\"", "c:3: \"api_addr\": cannot read the address template"},
        {"max_lease_ttl = \"1h\" default_lease_ttl = \"2h\"", "c:3: \"default_lease_ttl\" cannot be larger"},
        {"log_level = \"secret\"", "c:3: unknown log level"},
        {"log_format = \"secret\"", "c:3: unknown log format"},
        {"storage \"lmdb\" {}", "c:3: only one \"storage\" block is permitted"},
        {"audit \"file\" { type = \"file\" }", "c:3: \"audit\" must be a block with 2 labels, or have a \"path\""},
        {"seal { current_key = \"secret\" }", "c:3: \"seal\" must be a block with 1 label"},
        {"seal = \"secret\"", "c:3: \"seal\" must be a block"},
        {"seal {}", "c:3: this \"seal\" block lacks a label"},
        {"audit \"file\" {}", "c:3: this \"audit\" block lacks a label"},
        {"audit file a {}\naudit http \"a/\" {}", "c:4: the audit device at c:3 has the path \"a\" too"},
        {"telemetry { prefix_filter = [\"a\"] }", "c:3: each rule of \"prefix_filter\""},
        {"ha_storage \"consul\" { token = \"secret\" }",
         "c:3: unknown or unsupported field \"ha_storage\", which is not safe"},
        {"audits file a {}", "c:3: unknown or unsupported field \"audits\", which is not safe"},
        {"user_lockout \"all\" { lockout_threshold = 3 }", "c:3: \"user_lockout\" is not supported"},
        {"user_lockout all { disable_lockout = true }\nuser_lockout approle { disable_lockout = false }",
         "c:4: \"user_lockout\" is not supported"},
        {"initialize a { requests b {} }", "c:3: unknown or unsupported field \"requests\", which is not safe"},
        {"initialize \"1\" {}", "c:3: a name must match"},
        {"initialize a {}\ninitialize a {}", "c:4: duplicate name \"a\""},
        {"initialize a { request b { path = \"secret\" } }", "c:3: a request needs an \"operation\""},
        {"initialize a { request b {\ndate = \"secret\" } }", "c:4: unknown or unsupported field \"date\""},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        put_file("c", str_format(arena, MINIMAL "%s", CASES[i][0]));
        cr_assert(failed(load_paths("c")), "%s", CASES[i][0]);
        cr_expect(str_starts(str_of(error_message()), str_of(CASES[i][1])), "%s: %s", CASES[i][0], error_message());
        cr_expect_null(strstr(error_message(), "secret"));
    }
}

Test(config, storage_and_a_listener_are_required)
{
    put_file("listener", STR(LISTENER));
    put_file("storage", STR("storage \"inmem\" {}"));
    cr_assert(failed(load_paths("listener")));
    cr_expect_str_eq(error_message(), "listener: a storage backend must be specified");
    cr_assert(failed(load_paths("storage")));
    cr_expect_str_eq(error_message(), "storage: a listener must be specified");
}
