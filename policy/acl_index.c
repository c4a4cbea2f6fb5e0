/* The index only picks the policies that have a rule for a path. The ACL's own code then decides with only those. */
#include "policy/acl_index.h"

#include <stdlib.h>

#include "base/buf.h"
#include "policy/acl_internal.h"

/* The policies that have a rule with one pattern, by their positions among the ACL's sources. */
typedef struct {
    size_t *positions;
    size_t count;
    size_t capacity;
    bool grants; /* some of those rules grant something */
} PatternPolicies;

struct AclIndex {
    Arena *arena;
    const Acl *acl;
    const Namespace *ns;
    PathMatcher patterns;       /* each once, starting at the root namespace */
    PatternPolicies **policies; /* in the order of `patterns` */
    StrMap answers;             /* from a question and the patterns that match its path */
};

static bool grants_something(const Grant *grant)
{
    return grant->capabilities != 0 && grant->capabilities != CAN_NOTHING;
}

typedef struct {
    AclIndex *index;
    size_t position;
    StrMap by_pattern;
    Result result;
} Merge;

static RESULT merge_rule(Merge *merge, const Rule *rule)
{
    Arena *arena = merge->index->arena;
    const Str namespace_path = merge->index->acl->sources.items[merge->position].policy.ns->path;
    const Str text = str_concat(arena, namespace_path, pattern_text(arena, &rule->pattern));
    PatternPolicies *policies = strmap_get(&merge->by_pattern, text);
    if (policies == NULL) {
        policies = ARENA_NEW(arena, PatternPolicies);
        ENSURE_ALLOCATED(policies);
        GUARD(strmap_put(arena, &merge->by_pattern, text, policies));
    }
    size_t *positions = arena_grow(arena, policies->positions, policies->count, &policies->capacity, sizeof *positions);
    ENSURE_ALLOCATED(positions);
    positions[policies->count++] = merge->position;
    policies->positions = positions;
    policies->grants |= grants_something(&rule->grant);
    return OK;
}

static bool merge_rule_in_force(void *context, const Rule *rule, UNUSED Str rest)
{
    Merge *merge = context;
    if (merge->index->acl->now < rule->expires_at)
        merge->result = merge_rule(merge, rule);
    return failed(merge->result);
}

static RESULT sort_patterns(AclIndex *index, const StrMap *by_pattern)
{
    Rule *rules = ARENA_ARRAY(index->arena, Rule, by_pattern->count);
    index->policies = ARENA_ARRAY(index->arena, PatternPolicies *, by_pattern->count);
    GUARD(arena_check(index->arena));
    size_t count = 0;
    for (size_t i = 0; i < by_pattern->capacity; i++) {
        if (by_pattern->slots[i].value != NULL)
            GUARD(pattern_parse(by_pattern->slots[i].key, &rules[count++].pattern));
    }
    index->patterns = path_matcher_of(rules, count);
    for (size_t i = 0; i < count; i++)
        index->policies[i] = strmap_get(by_pattern, pattern_text(index->arena, &rules[i].pattern));
    return arena_check(index->arena);
}

Result acl_index_build(Arena *arena, const Acl *acl, const Namespace *ns, Str prefix, AclIndex **out)
{
    AclIndex *index = *out = ARENA_NEW(arena, AclIndex);
    ENSURE_ALLOCATED(index);
    *index = (AclIndex){.arena = arena, .acl = acl, .ns = ns};
    /* A rule may name a folder without its slash. */
    prefix = str_without_suffix(acl_full_path(arena, ns, prefix), STR("/"));
    Merge merge = {.index = index};
    for (; merge.position < acl->sources.count; merge.position++) {
        const AclSource *source = &acl->sources.items[merge.position];
        const Str namespace_path = source->policy.ns->path;
        if (str_starts(namespace_path, prefix) || str_starts(prefix, namespace_path))
            path_matcher_visit_below(source->rules, str_from(prefix, namespace_path.len), merge_rule_in_force, &merge);
        GUARD(merge.result);
    }
    return sort_patterns(index, &merge.by_pattern);
}

/*
 * A question, encoded as the key under which its answer is cached: its operation, then the numbers of the matching
 * patterns.
 */
typedef struct {
    const AclIndex *index;
    Buf key;
} Question;

#define ANY_CAPABILITY ((char)-1)
#define WITHOUT_SLASH \
    SIZE_MAX /* separates the patterns that match a folder with its slash from those that match it without */

static void add_number(Question *question, size_t number)
{
    buf_add(&question->key, str_bytes(&number, sizeof number));
}

static bool add_pattern(void *context, const Rule *rule, UNUSED Str rest)
{
    Question *question = context;
    add_number(question, (size_t)(rule - question->index->patterns.rules));
    return false;
}

static Str question_key(Arena *scratch, const AclIndex *index, char operation, Str path)
{
    Question question = {index, buf_new(scratch)};
    buf_add_byte(&question.key, operation);
    path_matcher_visit_matches(index->patterns, path, add_pattern, &question);
    add_number(&question, WITHOUT_SLASH);
    if (str_ends(path, STR("/")))
        path_matcher_visit_matches(index->patterns, str_without_suffix(path, STR("/")), add_pattern, &question);
    return buf_str(&question.key);
}

static int compare_positions(const void *left, const void *right)
{
    const size_t a = *(const size_t *)left;
    const size_t b = *(const size_t *)right;
    return (a > b) - (a < b);
}

/* The ACL with only the policies that hold one of the key's patterns, in their old order. */
static RESULT select_policies(Arena *scratch, const AclIndex *index, Str key, Acl *out)
{
    PatternPolicies all = {0};
    for (size_t at = 1, number = 0; at < key.len; at += sizeof number) {
        memcpy(&number, key.ptr + at, sizeof number);
        for (size_t i = 0; number != WITHOUT_SLASH && i < index->policies[number]->count; i++) {
            all.positions = arena_grow(scratch, all.positions, all.count, &all.capacity, sizeof *all.positions);
            ENSURE_ALLOCATED(all.positions);
            all.positions[all.count++] = index->policies[number]->positions[i];
        }
    }
    if (all.count > 1)
        qsort(all.positions, all.count, sizeof *all.positions, compare_positions);
    *out = *index->acl;
    out->sources = (AclSources){.items = ARENA_ARRAY(scratch, AclSource, all.count)};
    ENSURE_ALLOCATED(out->sources.items);
    for (size_t i = 0; i < all.count; i++) {
        if (i == 0 || all.positions[i] != all.positions[i - 1])
            out->sources.items[out->sources.count++] = index->acl->sources.items[all.positions[i]];
    }
    return OK;
}

static RESULT evaluate(Arena *scratch, const AclIndex *index, Str key, Str path, bool *out)
{
    Acl selected;
    GUARD(select_policies(scratch, index, key, &selected));
    if (key.ptr[0] == ANY_CAPABILITY) {
        Grant grant;
        GUARD(acl_grant_on(scratch, &selected, path, &grant));
        *out = grants_something(&grant);
    } else {
        const AclQuery query = {(Operation)key.ptr[0], index->ns, str_from(path, index->ns->path.len)};
        *out = acl_check(scratch, &selected, &query).allowed;
    }
    return arena_check(scratch);
}

/* `path` starts at the root namespace. */
static RESULT ask(AclIndex *index, Arena *scratch, char operation, Str path, bool *out)
{
    static bool answers[] = {false, true};
    const Str key = question_key(scratch, index, operation, path);
    GUARD(arena_check(scratch));
    const bool *known = strmap_get(&index->answers, key);
    if (known != NULL) {
        *out = *known;
        return OK;
    }
    GUARD(evaluate(scratch, index, key, path, out));
    GUARD(strmap_put(index->arena, &index->answers, str_copy(index->arena, key), &answers[*out]));
    return arena_check(index->arena);
}

Result acl_index_allows(AclIndex *index, Operation operation, Str path, bool *out)
{
    /* In an arena of its own, since a list may ask very many questions. */
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    ENSURE_ALLOCATED(scratch);
    path = acl_full_path(scratch, index->ns, path);
    *out = acl_is_root_on(index->acl, path);
    return *out ? arena_check(scratch) : ask(index, scratch, (char)operation, path, out);
}

typedef struct {
    AclIndex *index;
    Arena *scratch;
    Str prefix;
    bool is_reached;
    Result result;
} PrefixSearch;

/* Tries a path that the pattern matches on the whole ACL, since another rule may overrule it there. */
static bool try_pattern(void *context, const Rule *rule, Str rest)
{
    PrefixSearch *search = context;
    if (!search->index->policies[rule - search->index->patterns.rules]->grants)
        return false;
    const Str stem = str_concat(search->scratch, search->prefix, rest);
    const Str sample = rule->pattern.is_glob ? str_concat(search->scratch, stem, STR("*")) : stem;
    search->result = ask(search->index, search->scratch, ANY_CAPABILITY, sample, &search->is_reached);
    return search->is_reached || failed(search->result);
}

Result acl_index_reaches(AclIndex *index, Str prefix, bool *out)
{
    SCOPED(arena_free) Arena *scratch = arena_new(0);
    ENSURE_ALLOCATED(scratch);
    const Acl *acl = index->acl;
    prefix = acl_full_path(scratch, index->ns, prefix);
    GUARD(arena_check(scratch));
    PrefixSearch search = {index, scratch, prefix};
    search.is_reached = acl_is_root_on(acl, prefix) || (acl->root.ns != NULL && str_starts(acl->root.ns->path, prefix));
    if (!search.is_reached)
        path_matcher_visit_below(index->patterns, prefix, try_pattern, &search);
    *out = search.is_reached;
    return search.result;
}
