#include "policy/policy_parser.h"

#include "base/hcl/hcl.h"
#include "policy/identity_template.h"
#include "policy/list_filter.h"

/* The two arguments of a "%.*s" that shows no more of a name than a reader needs. */
#define QUOTED(name) STR_ARG(str_slice(name, 0, 200))

/* A rule being read. */
typedef struct {
    Arena *arena;
    Rule rule;
    unsigned shorthand; /* the capabilities that the older `policy = "write"` stands for */
} RuleBuilder;

RESULT policy_parse_expiration(Str text, Time *out)
{
    int64_t seconds = 0;
    if (text.len == 0)
        *out = NEVER;
    else if (str_to_int(text, &seconds))
        *out = seconds < 0 ? 0 : seconds > NEVER / SECOND ? NEVER : seconds * SECOND;
    else
        ENSURE(time_parse(text, out), ERR_INVALID, "could not parse string as date and time");
    return OK;
}

static RESULT require_scalar(const HclValue *value)
{
    ENSURE(value->kind != JSON_ARRAY && value->kind != JSON_OBJECT, ERR_INVALID,
           "\"%.*s\" on line %u must be a single value", QUOTED(value->key), value->line);
    return OK;
}

static RESULT require_words(const HclValue *value)
{
    bool is_words = value->kind == JSON_ARRAY;
    for (size_t i = 0; is_words && i < value->count; i++)
        is_words = value->children[i].kind == JSON_STRING || value->children[i].kind == JSON_NUMBER;
    ENSURE(is_words, ERR_INVALID, "\"%.*s\" on line %u must be a list of strings", QUOTED(value->key), value->line);
    return OK;
}

static RESULT read_capabilities(RuleBuilder *builder, const HclValue *value)
{
    GUARD(require_words(value));
    for (size_t i = 0; i < value->count; i++) {
        const unsigned capability = capability_named(value->children[i].text);
        ENSURE(capability != 0, ERR_INVALID, "invalid capability \"%.*s\"", QUOTED(value->children[i].text));
        builder->rule.grant.capabilities |= capability;
    }
    return OK;
}

static RESULT read_shorthand(RuleBuilder *builder, const HclValue *value)
{
    enum {
        READ = CAN_READ | CAN_LIST,
        WRITE = READ | CAN_CREATE | CAN_UPDATE | CAN_DELETE,
    };
    static const struct {
        const char *name;
        unsigned capabilities;
    } SHORTHANDS[] = {{"", 0}, {"deny", CAN_NOTHING}, {"read", READ}, {"write", WRITE}, {"sudo", WRITE | CAN_SUDO}};

    GUARD(require_scalar(value));
    for (size_t i = 0; i < COUNT_OF(SHORTHANDS); i++) {
        if (str_is(value->text, SHORTHANDS[i].name)) {
            builder->shorthand = SHORTHANDS[i].capabilities;
            return OK;
        }
    }
    return FAIL(ERR_INVALID, "invalid policy \"%.*s\"", QUOTED(value->text));
}

static RESULT read_expiration(RuleBuilder *builder, const HclValue *value)
{
    GUARD(require_scalar(value));
    return error_context(policy_parse_expiration(value->text, &builder->rule.expires_at),
                         "invalid expiration time (write it as 2030-01-31T12:00:00Z)");
}

static RESULT read_parameters(Arena *arena, const HclValue *value, StrMap *out)
{
    ENSURE(value->kind == JSON_OBJECT, ERR_INVALID, "\"%.*s\" on line %u must be an object", QUOTED(value->key),
           value->line);
    for (size_t i = 0; i < value->count; i++) {
        const HclValue *values = &value->children[i];
        ENSURE(values->kind == JSON_ARRAY, ERR_INVALID, "the values of parameter \"%.*s\" on line %u must be a list",
               QUOTED(values->key), values->line);
        const Str name = str_copy(arena, str_lower(arena, values->key));
        GUARD(constraints_add_values(arena, out, name, json_clone(arena, hcl_to_json(arena, values))));
    }
    return OK;
}

static RESULT read_allowed(RuleBuilder *builder, const HclValue *value)
{
    return read_parameters(builder->arena, value, &builder->rule.grant.constraints->allowed);
}

static RESULT read_denied(RuleBuilder *builder, const HclValue *value)
{
    return read_parameters(builder->arena, value, &builder->rule.grant.constraints->denied);
}

static RESULT read_required(RuleBuilder *builder, const HclValue *value)
{
    GUARD(require_words(value));
    for (size_t i = 0; i < value->count; i++) {
        const Str name = str_copy(builder->arena, str_lower(builder->arena, value->children[i].written));
        strlist_add(builder->arena, &builder->rule.grant.constraints->required, name);
    }
    return OK;
}

static bool to_count(const HclValue *value, int64_t *out)
{
    return str_to_int(value->text, out);
}

static RESULT read_bound(const HclValue *value, bool (*parse)(const HclValue *, int64_t *), const char *expected,
                         int64_t *out)
{
    GUARD(require_scalar(value));
    ENSURE(parse(value, out), ERR_INVALID, "error parsing %.*s: not %s", QUOTED(value->key), expected);
    if (*out < 0)
        *out = 0;
    return OK;
}

static RESULT read_min_wrap_ttl(RuleBuilder *builder, const HclValue *value)
{
    return read_bound(value, hcl_to_duration, "a duration", &builder->rule.grant.constraints->min_wrap_ttl);
}

static RESULT read_max_wrap_ttl(RuleBuilder *builder, const HclValue *value)
{
    return read_bound(value, hcl_to_duration, "a duration", &builder->rule.grant.constraints->max_wrap_ttl);
}

static RESULT read_pagination_limit(RuleBuilder *builder, const HclValue *value)
{
    return read_bound(value, to_count, "an integer", &builder->rule.grant.constraints->pagination_limit);
}

static RESULT read_key_filter(RuleBuilder *builder, const HclValue *value)
{
    GUARD(require_scalar(value));
    return key_filter_parse(builder->arena, value->text, &builder->rule.grant.constraints->key_filter);
}

static RESULT ignore(UNUSED RuleBuilder *builder, UNUSED const HclValue *value)
{
    return OK;
}

/* These keys narrow a rule, so to ignore one would grant more than its author meant. */
static RESULT refuse_unless_empty(UNUSED RuleBuilder *builder, const HclValue *value)
{
    const bool is_empty =
        value->kind == JSON_ARRAY ? value->count == 0 : value->kind == JSON_STRING && value->text.len == 0;
    ENSURE(is_empty, ERR_INVALID, "\"%.*s\" is not supported", QUOTED(value->key));
    return OK;
}

static const struct {
    const char *name;
    RESULT (*read)(RuleBuilder *builder, const HclValue *value);
    bool is_constraint;
} RULE_KEYS[] = {
    {"capabilities", read_capabilities},
    {"comment", ignore},
    {"expiration", read_expiration},
    {"policy", read_shorthand},
    {"allowed_parameters", read_allowed, true},
    {"denied_parameters", read_denied, true},
    {"required_parameters", read_required, true},
    {"min_wrapping_ttl", read_min_wrap_ttl, true},
    {"max_wrapping_ttl", read_max_wrap_ttl, true},
    {"pagination_limit", read_pagination_limit, true},
    {"list_scan_response_keys_filter_path", read_key_filter, true},
    {"control_group", refuse_unless_empty},
    {"mfa_methods", refuse_unless_empty},
};

/* OpenBao has its list of one error in the middle of this message. */
static RESULT invalid_key(const HclValue *member)
{
    return FAIL(ERR_INVALID, "1 error occurred:\n\t* invalid key \"%.*s\" on line %u\n\n", QUOTED(member->key),
                member->line);
}

static RESULT read_member(RuleBuilder *builder, const HclValue *member)
{
    for (size_t i = 0; i < COUNT_OF(RULE_KEYS); i++) {
        if (!str_is(member->key, RULE_KEYS[i].name))
            continue;
        if (member->kind == JSON_NULL)
            return OK;
        if (RULE_KEYS[i].is_constraint && builder->rule.grant.constraints == NULL) {
            builder->rule.grant.constraints = ARENA_NEW(builder->arena, Constraints);
            ENSURE_ALLOCATED(builder->rule.grant.constraints);
        }
        return RULE_KEYS[i].read(builder, member);
    }
    return invalid_key(member);
}

static RESULT read_rule(Arena *arena, const HclBlock *block, Rule *out, bool *is_templated)
{
    RuleBuilder builder = {.arena = arena, .rule.expires_at = NEVER};
    const Str path = str_copy(arena, str_without_prefix(block->labels[0], STR("/")));
    /* JSON encoders put U+FFFD for bytes of another encoding. The rule, perhaps a deny, would never match. */
    ENSURE(str_find(path, STR("\xEF\xBF\xBD")) == STR_NOT_FOUND, ERR_INVALID,
           "a character was lost; save the policy as UTF-8");
    GUARD(template_check(path, is_templated));
    GUARD(pattern_parse(pattern_fold_names(arena, path), &builder.rule.pattern));
    if (*is_templated)
        builder.rule.pattern = (Pattern){.stem = path};

    for (size_t i = 0; i < block->body->count; i++)
        GUARD(read_member(&builder, &block->body->children[i]));

    Grant *grant = &builder.rule.grant;
    grant->capabilities |= builder.shorthand;
    if ((grant->capabilities & CAN_NOTHING) != 0)
        *grant = (Grant){.capabilities = CAN_NOTHING};
    const Constraints *bounds = grant->constraints;
    ENSURE(bounds == NULL || bounds->max_wrap_ttl == 0 || bounds->max_wrap_ttl >= bounds->min_wrap_ttl, ERR_INVALID,
           "max_wrapping_ttl cannot be less than min_wrapping_ttl");
    ENSURE(bounds == NULL || bounds->key_filter == NULL || (grant->capabilities & CAN_LIST) != 0, ERR_INVALID,
           "list_scan_response_keys_filter_path needs to be used on a path with the list capability");
    *out = builder.rule;
    return OK;
}

static RESULT read_rules(Arena *arena, HclBlocks blocks, RuleSet *out)
{
    /* Fixed rules fill the array from its start, templated ones from its end. */
    Rule *rules = ARENA_ARRAY(arena, Rule, blocks.count);
    ENSURE_ALLOCATED(rules);
    size_t fixed_count = 0;
    size_t first_templated = blocks.count;
    for (size_t i = 0; i < blocks.count; i++) {
        Rule rule;
        bool is_templated = false;
        const Result read = read_rule(arena, &blocks.items[i], &rule, &is_templated);
        if (failed(read))
            return error_context(read, "path \"%.*s\"", QUOTED(blocks.items[i].labels[0]));
        rules[is_templated ? --first_templated : fixed_count++] = rule;
    }
    *out = (RuleSet){path_matcher_of(rules, fixed_count), rules + fixed_count, blocks.count - fixed_count};
    return arena_check(arena);
}

static RESULT read_document(Arena *arena, Str text, RuleSet *out)
{
    /* The syntax tree is several times the size of the rules, which may stay in the cache for long. */
    SCOPED(arena_free) Arena *scratch = arena_new(text.len);
    ENSURE_ALLOCATED(scratch);
    const HclValue *document = NULL;
    GUARD(hcl_parse(scratch, text, &document));
    for (size_t i = 0; i < document->count; i++) {
        const HclValue *member = &document->children[i];
        if (!str_is(member->key, "path") && !str_is(member->key, "name"))
            return invalid_key(member);
    }
    HclBlocks blocks;
    GUARD(hcl_blocks(scratch, document, "path", 1, &blocks));
    GUARD(arena_check(scratch));
    return read_rules(arena, blocks, out);
}

RESULT policy_compile(Arena *arena, Str text, RuleSet *out)
{
    return error_context(read_document(arena, text, out), "failed to parse policy");
}
