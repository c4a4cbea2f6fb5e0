#include "takeover/report.h"

void report_count(Report *report, Counts *counts, const char *text, uint64_t count)
{
    if (!report->is_counting || text == NULL || count == 0)
        return;
    for (size_t i = 0; i < counts->count; i++) {
        if (counts->items[i].text == text || strcmp(counts->items[i].text, text) == 0) {
            counts->items[i].count += count;
            return;
        }
    }
    Count *items = arena_grow(report->arena, counts->items, counts->count, &counts->capacity, sizeof(Count));
    if (items == NULL)
        return;
    counts->items = items;
    items[counts->count++] = (Count){text, count};
}

static bool is_at_or_below(Str path, Str folder)
{
    return str_starts(path, folder) && (path.len == folder.len || path.ptr[folder.len] == '/');
}

static bool is_skipped(const Report *report, Str path, Str row)
{
    STRLIST_EACH (skip, report->skips) {
        const Str named = str_trim_byte(*skip, '/');
        if (named.len > 0 && (is_at_or_below(path, named) || str_eq(row, named)))
            return true;
    }
    return false;
}

bool report_problem(Report *report, Str path, Str row, Str reason)
{
    Arena *arena = report->arena;
    const bool skipped = is_skipped(report, path, row);
    const Str key = str_format(arena, "%.*s\n%.*s\n%.*s", STR_ARG(path), STR_ARG(row), STR_ARG(reason));
    if (strmap_get(&report->seen, key) != NULL)
        return skipped;
    report->unskipped += !skipped;
    Problem *problems =
        arena_grow(arena, report->problems, report->problem_count, &report->problem_capacity, sizeof(Problem));
    if (problems == NULL || failed(strmap_put(arena, &report->seen, key, report)))
        return false;
    report->problems = problems;
    problems[report->problem_count++] =
        (Problem){str_copy(arena, path), str_copy(arena, row), str_copy(arena, reason), skipped};
    return skipped;
}
