/* The limits of the process, and the settings that belong to no other check. */
#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#include "cli/diagnose/checks.h"
#include "server/cluster/kubernetes_pod.h"

/* Each connection takes one. */
#define AMPLE_FILES 4096
/* Keys take a few pages for the server, and as many for each sealable namespace that is unsealed. */
#define AMPLE_LOCKED_BYTES ((rlim_t)1 << 20)

static void check_limit(Findings *findings, int resource, rlim_t ample, const char *unit, const char *hint)
{
    struct rlimit limit;
    if (getrlimit(resource, &limit) != 0)
        findings_add_skipped(findings, "the limit is unknown: %s", strerror(errno));
    else if (limit.rlim_cur == RLIM_INFINITY)
        findings_add_success(findings, "no limit");
    else if (limit.rlim_cur < ample)
        findings_add_warning(findings, hint, "the limit is only %llu %s", (unsigned long long)limit.rlim_cur, unit);
    else
        findings_add_success(findings, "the limit is %llu %s", (unsigned long long)limit.rlim_cur, unit);
}

void check_system(Findings *findings)
{
    findings_about(findings, "Open files");
    check_limit(findings, RLIMIT_NOFILE, AMPLE_FILES, "files",
                "Raise it with LimitNOFILE or ulimit -n, or connections will have to wait.");
    findings_about(findings, "Locked memory");
    check_limit(findings, RLIMIT_MEMLOCK, AMPLE_LOCKED_BYTES, "bytes",
                "Raise it with LimitMEMLOCK or ulimit -l, or keys may reach the swap space.");
}

static void check_pid_file(Findings *findings, Str path)
{
    static const ErrorHint HINTS[] = {{NULL, "Name a file in a folder that the server's user may write in."}};
    findings_about(findings, "pid_file");
    if (findings_expect_ok(findings, probe_replacement(findings->arena, path), HINTS))
        findings_add_success(findings, "%s can be written", path.ptr);
}

static RESULT locate_pod(Arena *arena, const TypedBlock *block)
{
    ENSURE(str_is(block->type, "kubernetes"), ERR_INVALID, "unknown type \"%s\"", block->type.ptr);
    Pod pod;
    GUARD(pod_locate(arena, block, &pod));
    const Str files[] = {pod.token_file, pod.ca_file};
    for (size_t i = 0; i < COUNT_OF(files); i++)
        ENSURE(access(str_copy(arena, files[i]).ptr, R_OK) == 0, ERR_INVALID, "cannot read %.*s: %s", STR_ARG(files[i]),
               strerror(errno));
    return OK;
}

static void check_registration(Findings *findings, const TypedBlock *block)
{
    static const ErrorHint HINTS[] = {
        {NULL, "The one type is \"kubernetes\". It needs a pod with a service account, BAO_K8S_NAMESPACE and "
               "BAO_K8S_POD_NAME; elsewhere, remove the block."}};
    findings_about(findings, "service_registration");
    if (findings_expect_ok(findings, error_context(locate_pod(findings->arena, block), "%s", block->where.ptr), HINTS))
        findings_add_success(findings, "the pod is known, and its service account can be read");
    findings_add_logged(findings);
}

void check_settings(Findings *findings, const Config *config)
{
    if (config->pid_file.len > 0)
        check_pid_file(findings, config->pid_file);
    if (config->service_registration.type.len > 0)
        check_registration(findings, &config->service_registration);
}
