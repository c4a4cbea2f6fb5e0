#include "cli/diagnose/findings.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "cli/core/safe_print.h"

#define TITLE "Coffer Diagnose"

static const struct {
    const char *label;
    const char *status;
    const char *colour;
} VERDICTS[] = {
    [VERDICT_SKIPPED] = {"skipped", "skipped", "90"},
    [VERDICT_SUCCESS] = {"success", "ok", "32"},
    [VERDICT_WARNING] = {"warning", "warn", "33"},
    [VERDICT_FAILURE] = {"failure", "fail", "31"},
};

static const ErrorHint COMMON_HINTS[] = {
    {"No such file or directory", "Create it, or correct the path. A relative path starts at the working folder."},
    {"Permission denied",
     "Give the server's user access to it and to the folders above it, and run this as that user."},
    {"Read-only file system", "Choose a writable place. Under systemd, name it in the unit's ReadWritePaths."},
    {"Not a directory", "A part of the path is a file: correct the path."},
    {"Is a directory", "Name a file, not a folder."},
    {"the environment variable", "Set that variable for the server, and for this command."},
    {0},
};

void findings_about(Findings *findings, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    findings->subject = str_vformat(findings->arena, format, arguments);
    va_end(arguments);
}

void findings_add(Findings *findings, Verdict verdict, const char *hint, const char *format, ...)
{
    Finding *items = arena_grow(findings->arena, findings->items, findings->count, &findings->capacity, sizeof *items);
    if (items == NULL)
        return;
    findings->items = items;
    va_list arguments;
    va_start(arguments, format);
    const Str message = str_vformat(findings->arena, format, arguments);
    va_end(arguments);
    items[findings->count++] = (Finding){findings->section, findings->subject, verdict, message, hint};
}

static const ErrorHint *first_that_fits(const ErrorHint *row)
{
    while (row->symptom != NULL && strstr(error_message(), row->symptom) == NULL)
        row++;
    return row;
}

const char *hint_for_error(const ErrorHint *hints)
{
    const ErrorHint *own = first_that_fits(hints);
    const ErrorHint *common = first_that_fits(COMMON_HINTS);
    return own->symptom == NULL && common->symptom != NULL ? common->hint : own->hint;
}

bool findings_expect_ok(Findings *findings, Result result, const ErrorHint *hints)
{
    if (failed(result))
        findings_add_failure(findings, hint_for_error(hints), "%s", error_message());
    return !failed(result);
}

void findings_add_logged(Findings *findings)
{
    STRLIST_EACH (warning, findings->logged)
        findings_add_warning(findings, "If the setting is misspelt, correct it; otherwise remove it.", "%.*s",
                             STR_ARG(*warning));
    findings->logged.count = 0;
}

static Verdict worst_of(const Finding *first, const Finding *end)
{
    Verdict worst = VERDICT_SKIPPED;
    for (; first < end; first++)
        worst = first->verdict > worst ? first->verdict : worst;
    return worst;
}

Verdict findings_worst(const Findings *findings)
{
    return worst_of(findings->items, findings->items + findings->count);
}

/* Where the section that starts at `first` ends. */
static const Finding *section_end(const Findings *findings, const Finding *first)
{
    const Finding *end = first;
    while (end < findings->items + findings->count && end->section == first->section)
        end++;
    return end;
}

static void print_label(int indent, Verdict verdict)
{
    if (isatty(STDOUT_FILENO) && getenv("NO_COLOR") == NULL)
        printf("%*s\x1b[%sm[ %s ]\x1b[0m ", indent, "", VERDICTS[verdict].colour, VERDICTS[verdict].label);
    else
        print_out("%*s[ %s ] ", indent, "", VERDICTS[verdict].label);
}

static void print_finding(Arena *arena, const Finding *finding)
{
    print_label(4, finding->verdict);
    Buf line = buf_new(arena);
    log_add_escaped(&line, str_format(arena, "%.*s: %.*s", STR_ARG(finding->subject), STR_ARG(finding->message)));
    print_out("%s\n", buf_str(&line).ptr);
    if (finding->hint != NULL)
        print_out("%*s%s\n", (int)strlen("    [ failure ] "), "", finding->hint);
}

void findings_print_table(const Findings *findings)
{
    print_label(0, findings_worst(findings));
    print_out("%s\n", TITLE);
    for (const Finding *finding = findings->items; finding < findings->items + findings->count;) {
        const Finding *end = section_end(findings, finding);
        print_label(2, worst_of(finding, end));
        print_out("%s\n", finding->section);
        for (; finding < end; finding++)
            print_finding(findings->arena, finding);
    }
}

static Json *new_node(Arena *arena, Str name, Verdict verdict, const char *hint)
{
    Json *node = json_new_object(arena);
    json_set_str(node, "time", time_format(arena, clock_now()));
    json_set_str(node, "name", name);
    json_set_str(node, "status", str_of(VERDICTS[verdict].status));
    json_set_str(node, "Advice", str_of(hint));
    return node;
}

static const Json *section_to_json(Arena *arena, const Finding *first, const Finding *end)
{
    Json *children = json_new_array(arena);
    for (const Finding *finding = first; finding < end; finding++) {
        Json *child = new_node(arena, finding->subject, finding->verdict, finding->hint);
        json_set_str(child, "message", finding->message);
        json_push(children, child);
    }
    Json *section = new_node(arena, str_of(first->section), worst_of(first, end), NULL);
    json_set(section, "children", children);
    return section;
}

const Json *findings_to_json(const Findings *findings)
{
    Arena *arena = findings->arena;
    Json *sections = json_new_array(arena);
    for (const Finding *first = findings->items; first < findings->items + findings->count;
         first = section_end(findings, first))
        json_push(sections, section_to_json(arena, first, section_end(findings, first)));
    Json *top = new_node(arena, STR(TITLE), findings_worst(findings), NULL);
    json_set(top, "children", sections);
    return top;
}
