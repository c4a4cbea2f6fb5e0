/* Does once what a run would otherwise do each time: expands macros, and finds functions, fields and locals. */
#include "policy/cel/eval/functions.h"
#include "policy/cel/eval/regex.h"

typedef struct {
    Arena *arena;
    CelExpression *expression;
    Str locals[CEL_MAX_DEPTH]; /* the variables of the macros around this node, outermost first */
    uint32_t local_count;
    int64_t regex_steps; /* for compiling literal patterns; those past it are compiled by each run, at its cost */
} Resolver;

typedef struct {
    const char *name;
    size_t count; /* of arguments, the target included */
    NodeKind kind;
} Macro;

static const Macro MACROS[] = {
    {"all", 3, NODE_ALL},        {"exists", 3, NODE_EXISTS},    {"exists_one", 3, NODE_EXISTS_ONE},
    {"filter", 3, NODE_FILTER},  {"map", 3, NODE_TRANSFORM},    {"map", 4, NODE_TRANSFORM},
    {"sortBy", 3, NODE_SORT_BY}, {"optMap", 3, NODE_OPT_MAP},   {"optFlatMap", 3, NODE_OPT_FLAT_MAP},
    {"or", 2, NODE_OR_ELSE},     {"orValue", 2, NODE_OR_VALUE},
};

static Result resolve(Resolver *resolver, Node *node);

static Result refuse(const Resolver *resolver, const Node *node, const char *cause)
{
    return cel_fail_at(resolver->expression->text, node->offset, "%s", cause);
}

static Result resolve_children(Resolver *resolver, Node *node, size_t from)
{
    for (size_t i = from; i < node->count; i++)
        GUARD(resolve(resolver, node->children[i]));
    return OK;
}

static const CelType *find_message(const Resolver *resolver, Str name)
{
    const CelEnvironment *environment = resolver->expression->environment;
    for (size_t i = 0; i < environment->message_count; i++) {
        if (str_is(name, environment->messages[i]->name))
            return environment->messages[i];
    }
    return cel_well_known_message(name);
}

/* Whether `a.b` is one name or a selection from `a` is not known until a program binds it, so both are references. */
static void add_reference(Resolver *resolver, Node *node)
{
    StrList *references = &resolver->expression->references;
    const Str name = cel_dotted_name(resolver->arena, node);
    node->index = (uint32_t)references->count;
    strlist_add(resolver->arena, references, name);
    if (cel_is_builtin_type(name) || find_message(resolver, name) != NULL)
        node->constant = (CelValue){.kind = CEL_TYPE, .text = name};
}

static void resolve_name(Resolver *resolver, Node *node)
{
    for (uint32_t i = resolver->local_count; !node->rooted && i-- > 0;) {
        if (str_eq(resolver->locals[i], node->name)) {
            node->kind = NODE_LOCAL;
            node->index = i;
            return;
        }
    }
    add_reference(resolver, node);
}

static void resolve_message(const Resolver *resolver, Node *node)
{
    node->message = find_message(resolver, node->name);
    for (size_t i = 0; node->message != NULL && i < node->count; i++)
        node->children[i]->index = cel_find_field(node->message, node->children[i]->name);
}

static Result fold_list(const Resolver *resolver, Node *node)
{
    for (size_t i = 0; i < node->count; i++) {
        if (node->children[i]->kind != NODE_LITERAL)
            return OK;
    }
    CelValue *items = ARENA_ARRAY(resolver->arena, CelValue, node->count);
    ENSURE_ALLOCATED(items);
    for (size_t i = 0; i < node->count; i++)
        items[i] = node->children[i]->constant;
    node->constant = cel_list(items, node->count);
    return OK;
}

static Result expand_has(Resolver *resolver, Node *node)
{
    const Node *selection = node->children[0];
    if (selection->kind != NODE_SELECT || selection->optional)
        return refuse(resolver, selection, "invalid argument to has() macro");
    node->kind = NODE_HAS;
    node->name = selection->name;
    node->children[0] = selection->children[0];
    return resolve(resolver, node->children[0]);
}

static Result expand_loop(Resolver *resolver, Node *node)
{
    const Node *variable = node->children[1];
    if (variable->kind != NODE_NAME || variable->rooted)
        return refuse(resolver, variable, "argument must be a simple name");
    node->children[1] = node->children[0];
    node->children++;
    node->count--;
    GUARD(resolve(resolver, node->children[0]));

    node->index = resolver->local_count++;
    resolver->locals[node->index] = variable->name;
    if (resolver->expression->local_count < resolver->local_count)
        resolver->expression->local_count = resolver->local_count;
    GUARD(resolve_children(resolver, node, 1));
    resolver->local_count--;
    return OK;
}

/* `math.abs(x)` is parsed as a method of `math`. */
static void join_namespace(Node *node)
{
    if (!node->method || node->children[0]->kind != NODE_NAME)
        return;
    const Str full_name = cel_find_namespaced(node->children[0]->name, node->name);
    if (full_name.len == 0)
        return;
    node->name = full_name;
    node->method = false;
    node->children++;
    node->count--;
}

static bool may_be_number(const Node *node)
{
    return node->kind == NODE_LITERAL ? cel_is_number(node->constant.kind)
                                      : node->kind != NODE_LIST && node->kind != NODE_MAP && node->kind != NODE_MESSAGE;
}

/* math.least and math.greatest take any number of arguments, and their overloads one list. */
static Result gather_numbers(const Resolver *resolver, Node *node)
{
    const Node *numbers = node->count == 1 && node->children[0]->kind == NODE_LIST ? node->children[0] : node;
    if (numbers->count == 0)
        return refuse(resolver, node, "math.least() and math.greatest() require at least one number");
    for (size_t i = 0; i < numbers->count; i++) {
        if (!may_be_number(numbers->children[i]))
            return refuse(resolver, numbers->children[i], "simple literal arguments must be numeric");
    }
    if (node->count == 1)
        return OK;

    Node *list = ARENA_NEW(resolver->arena, Node);
    Node **only_child = ARENA_NEW(resolver->arena, Node *);
    ENSURE(list != NULL && only_child != NULL, ERR_INTERNAL, "out of memory");
    *list = (Node){.kind = NODE_LIST, .offset = node->offset, .children = node->children, .count = node->count};
    *only_child = list;
    node->children = only_child;
    node->count = 1;
    return OK;
}

static Result resolve_function(Resolver *resolver, Node *node)
{
    if (str_is(node->name, "math.least") || str_is(node->name, "math.greatest"))
        GUARD(gather_numbers(resolver, node));
    GUARD(cel_find_overloads(resolver->arena, node));

    const Overload *first = node->overloads[0];
    if (first == NULL || !first->takes_pattern)
        return OK;
    const Node *pattern = node->children[1];
    if (pattern->kind == NODE_LITERAL && pattern->constant.kind == CEL_STRING) {
        const char *left_for_the_run;
        node->regex =
            cel_regex_compile(resolver->arena, pattern->constant.text, &resolver->regex_steps, &left_for_the_run);
    }
    return OK;
}

static Result resolve_call(Resolver *resolver, Node *node)
{
    if (!node->method && node->count == 1 && str_is(node->name, "has"))
        return expand_has(resolver, node);
    for (size_t i = 0; node->method && i < COUNT_OF(MACROS); i++) {
        if (node->count == MACROS[i].count && str_is(node->name, MACROS[i].name)) {
            node->kind = MACROS[i].kind;
            return node->kind >= NODE_ALL ? expand_loop(resolver, node) : resolve_children(resolver, node, 0);
        }
    }
    join_namespace(node);
    GUARD(resolve_children(resolver, node, 0));
    return resolve_function(resolver, node);
}

static Result resolve(Resolver *resolver, Node *node)
{
    if (node->kind == NODE_CALL)
        return resolve_call(resolver, node);
    GUARD(resolve_children(resolver, node, 0));
    if (node->kind == NODE_NAME)
        resolve_name(resolver, node);
    else if (cel_is_dotted_name(node))
        add_reference(resolver, node);
    else if (node->kind == NODE_MESSAGE)
        resolve_message(resolver, node);
    return node->kind == NODE_LIST ? fold_list(resolver, node) : OK;
}

Result cel_resolve(Arena *arena, CelExpression *expression)
{
    Resolver resolver = {.arena = arena, .expression = expression};
    resolver.regex_steps = (int64_t)expression->text.len * 4 * REGEX_STEPS_PER_BYTE;
    return resolve(&resolver, expression->root);
}
