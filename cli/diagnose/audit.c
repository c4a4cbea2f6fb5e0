/* Whether each audit device could be opened, and its sink reached. No entry is sent: it would be taken for an event. */
#include "server/audit/audit.h"
#include "cli/diagnose/checks.h"
#include "server/audit/device.h"

static const ErrorHint OPTION_HINTS[] = {
    {"unknown backend type", "The types are file, http, socket and syslog."},
    {"prefixing", "Remove the prefix, or set allow_audit_log_prefixing."},
    {NULL, "Correct the device's options, as the manual's page on audit has them."},
};

static const ErrorHint SINK_HINTS[] = {
    {"certificate", "Set the option ca_file to the authority of the receiver's certificate, and check the host name."},
    {"cannot connect: No such file", "Start the program that listens on that socket, or correct the address."},
    {NULL, "Check the address, that the receiver runs, and the proxy and firewall on the way."},
};

static Str file_of(const AuditConfig *block)
{
    const Str path = json_get_str(block->options, "file_path");
    return path.len > 0 ? path : json_get_str(block->options, "path");
}

/* Opens the device as the server would, but without creating its file and its spool. */
static RESULT open_without_files(Arena *arena, const Config *config, const AuditConfig *block, Device **out)
{
    ENSURE(config->allow_audit_log_prefixing || json_get_str(block->options, "prefix").len == 0, ERR_INVALID,
           "audit log prefixing is not allowed");
    Json *options = json_copy_object(arena, block->options);
    json_remove(options, STR("spool_path"));
    if (file_of(block).len > 0)
        json_set_str(options, "file_path", STR("discard"));
    return device_open(device_spec(arena, block->type, block->path, block->description, block->local, options), out);
}

static void check_file(Findings *findings, Str path)
{
    if (str_eq_fold(path, STR("discard")))
        findings_add_warning(findings, "Name a file, or stdout.", "its entries are thrown away");
    else if (str_eq_fold(path, STR("stdout")) || str_is(path, "/dev/stdout"))
        findings_add_success(findings, "it writes to the server's standard output");
    else if (findings_expect_ok(findings, probe_file(findings->arena, path), OPTION_HINTS))
        findings_add_success(findings, "%.*s can be written", STR_ARG(path));
}

/* A device that skips its test entry, or has a spool, is expected to find its receiver down at times. */
static void check_receiver(Findings *findings, const Device *device, Str spool)
{
    if (spool.len > 0 && findings_expect_ok(findings, probe_folder(findings->arena, spool), OPTION_HINTS))
        findings_add_success(findings, "the spool %.*s can be written", STR_ARG(spool));
    if (!failed(device->sink->probe(device->sink, clock_monotonic() + device->timeout)))
        findings_add_success(findings, "the receiver can be reached; no entry was sent");
    else
        findings_add(findings, device->skips_test || spool.len > 0 ? VERDICT_WARNING : VERDICT_FAILURE,
                     hint_for_error(SINK_HINTS), "the receiver cannot be reached: %s", error_message());
}

static void check_device(Findings *findings, const Config *config, const AuditConfig *block)
{
    findings_about(findings, "%s", block->path.ptr);
    SCOPED(device_close) Device *device = NULL;
    const Result opened = open_without_files(findings->arena, config, block, &device);
    if (!findings_expect_ok(findings, error_context(opened, "%s", block->where.ptr), OPTION_HINTS) || device == NULL)
        return;
    if (str_is(block->type, "file"))
        check_file(findings, file_of(block));
    else if (device->sink->probe != NULL)
        check_receiver(findings, device, json_get_str(block->options, "spool_path"));
    if (device->format.log_raw)
        findings_add_warning(findings, "Remove log_raw.", "it records secrets and tokens in clear");
}

void check_audit(Findings *findings, const Config *config)
{
    findings_about(findings, "Devices");
    if (config->audit_device_count == 0)
        findings_add_warning(findings, "Add an audit block, unless the devices were made through the API.",
                             "none is configured, so nothing records who read what");
    if (config->audit_device_count > AUDIT_MAX_DEVICES)
        findings_add_failure(findings, "Remove some.", "there are more than %d", AUDIT_MAX_DEVICES);
    for (size_t i = 0; i < config->audit_device_count; i++)
        check_device(findings, config, &config->audit_devices[i]);
}
