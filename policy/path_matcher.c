/* Sorted rules are searched as a trie would be: those that agree on their first bytes lie together, and each further
 * byte of the path narrows that range. */
#include "policy/path_matcher.h"

#include <stdlib.h>

RESULT pattern_parse(Str text, Pattern *out)
{
    ENSURE(str_find(text, STR("+*")) == STR_NOT_FOUND, ERR_INVALID, "invalid use of wildcards ('+*' is forbidden)");
    Pattern pattern = {.stem = str_without_suffix(text, STR("*")), .is_glob = str_ends(text, STR("*"))};
    Str segment;
    for (Str rest = pattern.stem; str_next(&rest, '/', &segment);)
        pattern.plus_segments += str_is(segment, "+");
    ENSURE(pattern.plus_segments <= PATTERN_MAX_PLUS_SEGMENTS, ERR_INVALID, "a path may have at most %d '+' segments",
           PATTERN_MAX_PLUS_SEGMENTS);
    /* As in OpenBao, a literal `+` counts here if a wildcard one follows. */
    pattern.first_wildcard = pattern.plus_segments > 0 ? str_find_byte(pattern.stem, '+') : pattern.stem.len;
    *out = pattern;
    return OK;
}

Str pattern_fold_names(Arena *arena, Str text)
{
    const bool has_name =
        str_starts(text, STR("identity/entity/name/")) || str_starts(text, STR("identity/group/name/"));
    return has_name ? str_lower(arena, text) : text;
}

bool pattern_is_exact(const Pattern *pattern)
{
    return !pattern->is_glob && pattern->plus_segments == 0;
}

Str pattern_text(Arena *arena, const Pattern *pattern)
{
    return pattern->is_glob ? str_concat(arena, pattern->stem, STR("*")) : pattern->stem;
}

static int compare_sizes(size_t a, size_t b)
{
    return (a > b) - (a < b);
}

int pattern_rank(const Pattern *a, size_t a_offset, const Pattern *b, size_t b_offset)
{
    const int criteria[] = {
        compare_sizes(pattern_is_exact(a), pattern_is_exact(b)),
        compare_sizes(a_offset + a->first_wildcard, b_offset + b->first_wildcard),
        compare_sizes(b->is_glob, a->is_glob),
        compare_sizes(b->plus_segments, a->plus_segments),
        compare_sizes(a_offset + a->stem.len, b_offset + b->stem.len),
    };
    for (size_t i = 0; i < COUNT_OF(criteria); i++) {
        if (criteria[i] != 0)
            return criteria[i];
    }
    /* Up to the first wildcard both spell out the path, so only what follows can differ. */
    return str_compare(str_from(a->stem, a->first_wildcard), str_from(b->stem, b->first_wildcard));
}

static int compare_rules(const void *left, const void *right)
{
    const Pattern *a = &((const Rule *)left)->pattern;
    const Pattern *b = &((const Rule *)right)->pattern;
    const int order = str_compare(a->stem, b->stem);
    return order != 0 ? order : compare_sizes(a->is_glob, b->is_glob);
}

PathMatcher path_matcher_of(Rule *rules, size_t count)
{
    if (count > 1)
        qsort(rules, count, sizeof(Rule), compare_rules);
    return (PathMatcher){rules, count};
}

#define END_OF_STEM (-1)

static int byte_at(const Rule *rule, size_t depth)
{
    return depth < rule->pattern.stem.len ? (uint8_t)rule->pattern.stem.ptr[depth] : END_OF_STEM;
}

static size_t count_before(PathMatcher range, size_t depth, int byte)
{
    size_t low = 0;
    size_t high = range.count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (byte_at(&range.rules[middle], depth) < byte)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Of rules that agree on `depth` bytes, of which there is at least one, those that go on with `byte`. */
static PathMatcher narrow(PathMatcher range, size_t depth, int byte)
{
    const int lowest = byte_at(&range.rules[0], depth);
    const int highest = byte_at(&range.rules[range.count - 1], depth);
    if (byte < lowest || byte > highest)
        return (PathMatcher){0};
    if (lowest == highest)
        return range;
    const size_t from = count_before(range, depth, byte);
    return (PathMatcher){range.rules + from, count_before(range, depth, byte + 1) - from};
}

typedef struct {
    bool below; /* the path is only a prefix */
    RuleVisitor visit;
    void *context;
} Search;

/* Visits the rules that match now that their first `depth` bytes have matched all of the path but `rest`. */
static bool visit_matches(const Search *search, PathMatcher range, size_t depth, Str rest)
{
    const PathMatcher found = search->below && rest.len == 0 ? range : narrow(range, depth, END_OF_STEM);
    for (size_t i = 0; i < found.count; i++) {
        const Rule *rule = &found.rules[i];
        if ((rest.len == 0 || rule->pattern.is_glob) &&
            search->visit(search->context, rule, str_from(rule->pattern.stem, depth)))
            return true;
    }
    return false;
}

/* Calls itself once for each `+` that begins a segment, so no deeper than a pattern may have them. */
static bool walk(const Search *search, PathMatcher range, size_t depth, Str rest)
{
    for (; range.count > 0; depth++) {
        if (visit_matches(search, range, depth, rest))
            return true;

        const bool starts_segment = depth == 0 || byte_at(range.rules, depth - 1) == '/';
        const PathMatcher plus = starts_segment ? narrow(range, depth, '+') : (PathMatcher){0};
        if (plus.count > 0) {
            const Str segment = str_slice(rest, 0, str_find_byte(rest, '/'));
            /* A segment that is itself `+` gets there byte by byte; going both ways would double the work each time. */
            if (!str_is(segment, "+") && walk(search, plus, depth + 1, str_from(rest, segment.len)))
                return true;
        }

        if (rest.len == 0)
            break;
        range = narrow(range, depth, (uint8_t)rest.ptr[0]);
        rest = (Str){rest.ptr + 1, rest.len - 1};
    }
    return false;
}

typedef struct {
    Time now;
    const Rule *best;
} BestMatch;

static bool keep_best(void *context, const Rule *rule, UNUSED Str rest)
{
    BestMatch *match = context;
    if (match->now < rule->expires_at &&
        (match->best == NULL || pattern_rank(&rule->pattern, 0, &match->best->pattern, 0) > 0))
        match->best = rule;
    return false;
}

PathMatcher path_matcher_match(PathMatcher matcher, Str path, Time now)
{
    BestMatch match = {.now = now};
    walk(&(Search){.visit = keep_best, .context = &match}, matcher, 0, path);
    if (match.best == NULL)
        return (PathMatcher){0};
    PathMatcher same = {match.best, 1};
    while (same.rules + same.count < matcher.rules + matcher.count &&
           compare_rules(same.rules, same.rules + same.count) == 0)
        same.count++;
    return same;
}

void path_matcher_visit_matches(PathMatcher matcher, Str path, RuleVisitor visit, void *context)
{
    walk(&(Search){.visit = visit, .context = context}, matcher, 0, path);
}

bool path_matcher_visit_below(PathMatcher matcher, Str prefix, RuleVisitor visit, void *context)
{
    return walk(&(Search){.below = true, .visit = visit, .context = context}, matcher, 0, prefix);
}
