/* `coffer server`: starts the parts in order, waits for signals, and stops them in reverse. */
#include "api/version.h"
#include "cli/core/command.h"
#include "cli/server/dev_mode.h"
#include "cli/server/process.h"
#include "cli/server/systemd_notify.h"
#include "cli/server/takeover.h"
#include "server/audit/audit.h"
#include "server/cluster/service_registration.h"
#include "server/http/listeners.h"
#include "server/node.h"
#include "server/workflows/self_init.h"

static const Flag FLAGS[] = {
    {"config", "<file>", "CONFIG_PATH", "A configuration file, or a folder of .hcl and .json files.", FLAG_LIST},
    {"log-level", "trace|debug|info|warn|error", "LOG_LEVEL", "In place of the configured level."},
    {"log-format", "standard|json", "LOG_FORMAT", "In place of the configured format."},
    {"dev", NULL, NULL, "Run in memory, unsealed, with secret/ mounted. Not for real secrets."},
    {"dev-root-token-id", "<token>", "DEV_ROOT_TOKEN_ID", "The root token in dev mode. Random by default."},
    {"dev-listen-address", "<host:port>", "DEV_LISTEN_ADDRESS", "The address in dev mode; 127.0.0.1:8200 by default."},
    {"dev-no-store-token", NULL, NULL, "Do not write the dev root token to ~/.vault-token."},
    {"dev-kv-v1", NULL, NULL, "Dev mode, with version 1 of the KV engine at secret/."},
    {"dev-tls", NULL, NULL, "Dev mode over TLS, with a generated certificate."},
    {"dev-tls-cert-dir", "<folder>", NULL, "Where -dev-tls puts its files; a temporary folder by default."},
    {"exit-on-core-shutdown"}, /* no part of this server stops without the rest */
    {"log-file", "<file>"},    /* configure warns of it */
    {"log-rotate-bytes", "<number>", .kind = FLAG_NUMBER},
    {"log-rotate-duration", "<duration>"},
    {"log-rotate-max-files", "<number>", .kind = FLAG_NUMBER},
    /* OpenBao's server takes its client's flags too, and makes no use of them. */
    {"address", "<url>"},
    {"agent-address", "<url>"},
    {"ca-cert", "<file>"},
    {"ca-path", "<folder>"},
    {"client-cert", "<file>"},
    {"client-key", "<file>"},
    {"disable-redirects"},
    {"header", "<name=value>", .kind = FLAG_PAIRS},
    {"mfa", "<credentials>", .kind = FLAG_LIST},
    {"namespace", "<path>", .alias = "ns"},
    {"non-interactive"},
    {"output-curl-string"},
    {"output-policy"},
    {"policy-override"},
    {"tls-server-name", "<name>"},
    {"tls-skip-verify"},
    {"unlock-key", "<key>"},
    {"wrap-ttl", "<duration>", .kind = FLAG_DURATION},
    {0},
};

typedef struct {
    Arena *arena;
    StrList config_paths;
    DevMode *dev; /* NULL outside dev mode */
    Config config;
    Node *node;
    Listeners *listeners;
    Registration *registration;
} Server;

static RESULT load_config(const Server *server, Arena *arena, Config *out, StrList *warnings)
{
    const Str dev_settings = server->dev != NULL ? server->dev->settings : STR_EMPTY;
    return config_load_after(arena, dev_settings, server->config_paths, out, warnings);
}

static void log_warnings(StrList warnings)
{
    STRLIST_EACH (warning, warnings)
        log_warn("config", "%.*s", STR_ARG(*warning));
}

static RESULT configure(Server *server, const Flags *flags)
{
    Config *config = &server->config;
    server->config_paths = flags_all(flags, "config");
    GUARD(dev_mode_new(server->arena, flags, &server->dev));
    ENSURE(server->dev != NULL || server->config_paths.count > 0, ERR_INVALID,
           "Must specify at least one config path using -config");
    StrList warnings = {0};
    GUARD(load_config(server, server->arena, config, &warnings));

    const Str level = str_lower(server->arena, str_trim(flags_get(flags, "log-level")));
    const Str format = flags_get(flags, "log-format");
    ENSURE(level.len == 0 || log_parse_level(level, &config->log_level), ERR_INVALID, "unknown log level: %.*s",
           STR_ARG(level));
    ENSURE(format.len == 0 || config_parse_log_format(format, &config->log_as_json), ERR_INVALID,
           "unknown log format: %s", format.ptr);
    log_configure(config->log_level, config->log_as_json);

    log_warnings(warnings);
    if (flags_get(flags, "log-file").len > 0)
        log_warn("config", "-log-file is ignored: the log goes to standard error");
    if (server->dev == NULL &&
        flags_get(flags, "dev-root-token-id").len + flags_get(flags, "dev-listen-address").len > 0)
        log_warn("config", "a dev root token or listen address is ignored outside dev mode");
    if (server->dev == NULL && str_is(config->storage.type, "inmem"))
        log_warn("config", "storage is \"inmem\": everything is lost when the server stops");
    return OK;
}

static void print_banner(const Server *server)
{
    const Config *config = &server->config;
    printf("==> Coffer server configuration:\n\n");
    if (config->api_addr.len > 0)
        printf("%16s: %s\n", "Api Address", config->api_addr.ptr);
    for (size_t i = 0; i < config->listener_count; i++)
        printf("%14s %zu: tcp (addr: \"%s\", tls: \"%s\")\n", "Listener", i + 1, config->listeners[i].address.ptr,
               config->listeners[i].tls_disable ? "disabled" : "enabled");
    printf("%16s: %s\n", "Storage", config->storage.type.ptr);
    printf("%16s: %s\n\n", "Version", VERSION_LINE);
    if (server->dev != NULL)
        dev_mode_print(server->dev);
    /* Operators and their scripts look for these very words. */
    printf("==> OpenBao server started!\n");
    (void)fflush(stdout);
}

static RESULT start(Server *server)
{
    GUARD(node_open(&server->config, &server->node));
    GUARD(listeners_open(&server->node->services, &server->listeners));
    GUARD(registration_start(&server->config, server->node->lifecycle, server->node->cluster, &server->registration));
    GUARD(lifecycle_start(server->node->lifecycle));
    GUARD(server->dev != NULL ? dev_mode_initialise(server->dev, server->node)
                              : self_initialise(&server->node->services));
    if (server->config.pid_file.len > 0)
        GUARD(process_write_pid_file(server->arena, server->config.pid_file));
    GUARD(listeners_start(server->listeners));
    print_banner(server);
    notify_on_state_change(server->node->lifecycle);
    notify_ready();
    return OK;
}

/* Applies what can change while the server runs. `fresh` is freed afterwards. */
static RESULT apply_reloaded_config(Server *server, const Config *fresh)
{
    if (fresh->has_log_level)
        log_configure(fresh->log_level, server->config.log_as_json);
    server->config.log_requests_level = fresh->log_requests_level;
    if (failed(lifecycle_reconfigure(server->node->lifecycle, fresh)))
        log_error("server", "%s", error_message());
    return audit_configure(server->node->audit, fresh);
}

static RESULT reload_config(Server *server)
{
    SCOPED(arena_free) Arena *arena = arena_new(16384);
    ENSURE_ALLOCATED(arena);
    Config fresh;
    StrList warnings = {0};
    GUARD(load_config(server, arena, &fresh, &warnings));
    log_warnings(warnings);
    return apply_reloaded_config(server, &fresh);
}

/* A mistake in one part must not hold up the other: a certificate may be about to expire. */
static void reload(Server *server)
{
    notify_reloading();
    audit_reopen(server->node->audit);
    if (failed(reload_config(server)))
        log_error("server", "could not reload the configuration: %s", error_message());
    if (failed(listeners_reload_certificates(server->listeners)))
        log_error("server", "could not reload a certificate: %s", error_message());
    puts("==> OpenBao reload triggered");
    (void)fflush(stdout);
    notify_ready();
}

static void serve(Server *server)
{
    for (ProcessSignal signal; (signal = process_await_signal()) != PROCESS_STOP;) {
        if (signal == PROCESS_RELOAD)
            reload(server);
        else if (failed(signal == PROCESS_LOG_METRICS ? process_log_metrics() : process_log_threads()))
            log_error("server", "%s", error_message());
    }
    notify_stopping();
    puts("==> OpenBao shutdown triggered");
    (void)fflush(stdout);
}

static void stop(Server *server)
{
    /* First, so that Services send no more requests while the last ones drain. */
    if (server->registration != NULL)
        registration_stop(server->registration);
    if (server->listeners != NULL)
        listeners_close(server->listeners);
    if (server->node != NULL)
        node_close(server->node);
}

static RESULT run_server(Arena *arena, const Flags *flags)
{
    Server server = {.arena = arena};
    GUARD(process_prepare());
    GUARD(configure(&server, flags));
    GUARD(takeover_at_start(arena, &server.config)); /* a signal may end it at any moment */
    process_hold_signals();

    const Result started = start(&server);
    const Str cause = str_copy(arena, str_of(error_message())); /* stopping may replace the message */
    if (!failed(started))
        serve(&server);
    stop(&server);
    return failed(started) ? FAIL(started.kind, "%s", cause.ptr) : OK;
}

const Command SERVER_COMMAND = {
    .name = "server",
    .summary = "Start a server",
    .example = "coffer server -config=/etc/coffer/coffer.hcl\n"
               "# To try things out, with nothing kept\n"
               "coffer server -dev",
    .usage = " [options]",
    .flags = FLAGS,
    .run = run_server,
};
