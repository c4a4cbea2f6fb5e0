/* Recursive descent over CEL's grammar.
 *
 * The first failure is kept and makes the input seem to end, so the rules need not check each other's results. That
 * keeps their frames small too, which matters at the deepest nesting. */
#include "policy/cel/syntax/lexer.h"
#include "policy/cel/syntax/syntax_tree.h"

#define MAX_NODES 20000
#define BYTE_ORDER_MARK STR("\xEF\xBB\xBF")

typedef struct {
    Lexer lexer;
    Lexeme next;
    Result result;
    unsigned depth;
    size_t node_count;
    Node spare; /* stands in for every node once parsing has failed */
} Parser;

typedef enum {
    BINDS_NOT,
    BINDS_OR,
    BINDS_AND,
    BINDS_RELATION,
    BINDS_SUM,
    BINDS_PRODUCT,
} Precedence;

typedef struct {
    const char *symbol;
    const char *function;
    Precedence precedence;
    NodeKind kind;
} Operator;

static const Operator OPERATORS[] = {
    {"||", "_||_", BINDS_OR, NODE_OR},         {"&&", "_&&_", BINDS_AND, NODE_AND},
    {"==", "_==_", BINDS_RELATION, NODE_CALL}, {"!=", "_!=_", BINDS_RELATION, NODE_CALL},
    {"<", "_<_", BINDS_RELATION, NODE_CALL},   {"<=", "_<=_", BINDS_RELATION, NODE_CALL},
    {">", "_>_", BINDS_RELATION, NODE_CALL},   {">=", "_>=_", BINDS_RELATION, NODE_CALL},
    {"in", "@in", BINDS_RELATION, NODE_CALL},  {"+", "_+_", BINDS_SUM, NODE_CALL},
    {"-", "_-_", BINDS_SUM, NODE_CALL},        {"*", "_*_", BINDS_PRODUCT, NODE_CALL},
    {"/", "_/_", BINDS_PRODUCT, NODE_CALL},    {"%", "_%_", BINDS_PRODUCT, NODE_CALL},
};

static const char *const RESERVED_WORDS[] = {"as",        "break",  "const",  "continue", "else", "for",
                                             "function",  "if",     "import", "let",      "loop", "package",
                                             "namespace", "return", "var",    "void",     "while"};

static Node *parse_expression(Parser *parser);

static Node *fail(Parser *parser, uint32_t offset, const char *cause, const char *detail)
{
    if (!failed(parser->result))
        parser->result = cel_fail_at(parser->lexer.text, offset, "%s%s", cause, detail);
    parser->next.kind = LEXEME_END;
    return &parser->spare;
}

static Node *fail_expecting(Parser *parser, const char *wanted)
{
    return fail(parser, parser->next.offset, "Syntax error: expected ", wanted);
}

static Node *fail_too_deep(Parser *parser)
{
    return fail(parser, parser->next.offset, "expression is nested too deeply", "");
}

static void advance(Parser *parser)
{
    if (!failed(parser->result))
        parser->result = cel_lex(&parser->lexer, &parser->next);
    if (failed(parser->result))
        parser->next.kind = LEXEME_END;
}

static bool sees(const Parser *parser, const char *symbol)
{
    return parser->next.kind == LEXEME_SYMBOL && str_is(parser->next.text, symbol);
}

static bool take(Parser *parser, const char *symbol)
{
    if (!sees(parser, symbol))
        return false;
    advance(parser);
    return true;
}

static void expect(Parser *parser, const char *symbol)
{
    const char quoted[] = {'\'', symbol[0], '\'', '\0'};
    if (!take(parser, symbol))
        fail_expecting(parser, quoted);
}

/* A node at the next token. */
static Node *new_node(Parser *parser, NodeKind kind, const char *name)
{
    if (failed(parser->result) || ++parser->node_count > MAX_NODES)
        return fail(parser, parser->next.offset, "expression has too many terms", "");
    Node *node = ARENA_NEW(parser->lexer.arena, Node);
    if (node == NULL)
        return fail(parser, 0, "out of memory", "");
    node->kind = kind;
    node->offset = parser->next.offset;
    node->index = NO_INDEX;
    node->name = str_of(name);
    return node;
}

static void add_child(Parser *parser, Node *parent, Node *child)
{
    if (failed(parser->result) || child->height >= CEL_MAX_DEPTH) {
        fail_too_deep(parser);
        return;
    }
    if ((parent->count & (parent->count - 1)) == 0) { /* the array is full at every power of two */
        Node **larger = ARENA_ARRAY(parser->lexer.arena, Node *, parent->count > 0 ? 2 * parent->count : 1);
        if (larger == NULL) {
            fail(parser, 0, "out of memory", "");
            return;
        }
        for (size_t i = 0; i < parent->count; i++)
            larger[i] = parent->children[i];
        parent->children = larger;
    }
    parent->children[parent->count++] = child;
    if (parent->height <= child->height)
        parent->height = child->height + 1;
}

/* A node at the next token, which is taken, with `first` as its first child. */
static Node *wrap(Parser *parser, NodeKind kind, const char *name, Node *first)
{
    Node *node = new_node(parser, kind, name);
    add_child(parser, node, first);
    advance(parser);
    return node;
}

static void take_field_name(Parser *parser, Node *node)
{
    if (parser->next.kind != LEXEME_WORD && parser->next.kind != LEXEME_QUOTED_WORD)
        fail_expecting(parser, "a field name");
    node->name = parser->next.text;
    advance(parser);
}

static void parse_arguments(Parser *parser, Node *call)
{
    call->kind = NODE_CALL;
    call->offset = parser->next.offset;
    advance(parser);
    if (take(parser, ")"))
        return;
    do
        add_child(parser, call, parse_expression(parser));
    while (take(parser, ","));
    expect(parser, ")");
}

/* One item of a list, one key and value of a map, or one field of a message. */
static void parse_entry(Parser *parser, Node *parent)
{
    if (parent->kind == NODE_LIST && !sees(parser, "?")) {
        add_child(parser, parent, parse_expression(parser));
        return;
    }
    Node *entry = new_node(parser, NODE_ENTRY, "");
    entry->optional = take(parser, "?");
    if (parent->kind == NODE_MAP)
        add_child(parser, parent, parse_expression(parser));
    if (parent->kind == NODE_MESSAGE)
        take_field_name(parser, entry);
    if (parent->kind != NODE_LIST) {
        entry->offset = parser->next.offset;
        expect(parser, ":");
    }
    add_child(parser, entry, parse_expression(parser));
    add_child(parser, parent, entry);
}

static Node *parse_aggregate(Parser *parser, NodeKind kind, const char *closer)
{
    Node *node = new_node(parser, kind, "");
    advance(parser);
    if (!take(parser, ",")) {
        while (!sees(parser, closer)) {
            parse_entry(parser, node);
            if (!take(parser, ","))
                break;
        }
    }
    expect(parser, closer);
    return node;
}

static Node *parse_literal(Parser *parser, bool negative)
{
    Node *node = new_node(parser, NODE_LITERAL, "");
    CelValue *value = &node->constant;
    *value = parser->next.value;
    if (value->kind == CEL_INT && value->natural > (uint64_t)INT64_MAX + negative)
        return fail(parser, node->offset, "invalid int literal", "");
    if (negative && value->kind == CEL_INT)
        value->natural = -value->natural;
    else if (negative)
        value->real = -value->real;
    advance(parser);
    return node;
}

static Node *parse_name(Parser *parser)
{
    Node *node = new_node(parser, NODE_NAME, "");
    node->rooted = take(parser, ".");
    if (parser->next.kind != LEXEME_WORD)
        return fail_expecting(parser, "an expression");
    node->name = parser->next.text;
    for (size_t i = 0; i < COUNT_OF(RESERVED_WORDS); i++) {
        if (str_is(node->name, RESERVED_WORDS[i]))
            return fail(parser, node->offset, "reserved identifier: ", RESERVED_WORDS[i]);
    }
    advance(parser);
    if (sees(parser, "("))
        parse_arguments(parser, node);
    return node;
}

static Node *parse_primary(Parser *parser)
{
    if (parser->next.kind == LEXEME_LITERAL)
        return parse_literal(parser, false);
    if (sees(parser, "["))
        return parse_aggregate(parser, NODE_LIST, "]");
    if (sees(parser, "{"))
        return parse_aggregate(parser, NODE_MAP, "}");
    if (!take(parser, "("))
        return parse_name(parser);
    Node *inner = parse_expression(parser);
    expect(parser, ")");
    return inner;
}

static Node *parse_selection(Parser *parser, Node *operand)
{
    Node *node = wrap(parser, NODE_SELECT, "", operand);
    node->optional = take(parser, "?");
    const bool callable = !node->optional && parser->next.kind == LEXEME_WORD;
    take_field_name(parser, node);
    node->method = callable && sees(parser, "(");
    if (node->method)
        parse_arguments(parser, node);
    return node;
}

static Node *parse_index(Parser *parser, Node *operand)
{
    Node *node = wrap(parser, NODE_INDEX, "_[_]", operand);
    node->optional = take(parser, "?");
    add_child(parser, node, parse_expression(parser));
    expect(parser, "]");
    return node;
}

/* Selections, calls, indexes, and the braces that make a dotted name a message's. */
static Node *parse_suffixes(Parser *parser, Node *node)
{
    for (;;) {
        if (sees(parser, ".")) {
            node = parse_selection(parser, node);
        } else if (sees(parser, "[")) {
            node = parse_index(parser, node);
        } else if (sees(parser, "{") && cel_is_dotted_name(node)) {
            Node *message = parse_aggregate(parser, NODE_MESSAGE, "}");
            message->name = cel_dotted_name(parser->lexer.arena, node);
            node = message;
        } else {
            return node;
        }
    }
}

static bool sees_signable_number(const Parser *parser)
{
    const CelKind kind = parser->next.value.kind;
    return parser->next.kind == LEXEME_LITERAL && (kind == CEL_INT || kind == CEL_DOUBLE);
}

static Node *parse_unary(Parser *parser)
{
    const bool minus = sees(parser, "-");
    if (!minus && !sees(parser, "!"))
        return parse_suffixes(parser, parse_primary(parser));

    Node *node = new_node(parser, NODE_CALL, minus ? "-_" : "!_");
    size_t count = 0;
    while (take(parser, minus ? "-" : "!"))
        count++;
    if (minus && count == 1 && sees_signable_number(parser))
        return parse_suffixes(parser, parse_literal(parser, true));

    const bool signed_operand = !minus && take(parser, "-");
    if (signed_operand && !sees_signable_number(parser))
        return fail_expecting(parser, "a number");
    Node *operand = parse_suffixes(parser, signed_operand ? parse_literal(parser, true) : parse_primary(parser));
    if (count % 2 == 0)
        return operand;
    add_child(parser, node, operand);
    return node;
}

static const Operator *next_operator(const Parser *parser)
{
    for (size_t i = 0; i < COUNT_OF(OPERATORS); i++) {
        if (sees(parser, OPERATORS[i].symbol))
            return &OPERATORS[i];
    }
    return NULL;
}

/* Operands joined by the operators that bind more tightly than `floor`. */
static Node *parse_binary(Parser *parser, Precedence floor)
{
    if (parser->depth >= CEL_MAX_DEPTH)
        return fail_too_deep(parser);
    parser->depth++;
    Node *left = parse_unary(parser);
    for (const Operator *next; (next = next_operator(parser)) != NULL && next->precedence > floor;) {
        if (next->kind != NODE_CALL && left->kind == next->kind)
            advance(parser); /* a run of `&&` or `||` is one node, however long */
        else
            left = wrap(parser, next->kind, next->function, left);
        add_child(parser, left, parse_binary(parser, next->precedence));
    }
    parser->depth--;
    return left;
}

static Node *parse_expression(Parser *parser)
{
    Node *first = parse_binary(parser, BINDS_NOT);
    if (!sees(parser, "?"))
        return first;
    Node *chain = wrap(parser, NODE_CONDITIONAL, "_?_:_", first);
    do {
        add_child(parser, chain, parse_binary(parser, BINDS_NOT));
        expect(parser, ":");
        add_child(parser, chain, parse_binary(parser, BINDS_NOT));
    } while (take(parser, "?"));
    return chain;
}

Result cel_parse(Arena *arena, CelExpression *expression)
{
    Parser parser = {.lexer = {.arena = arena, .text = expression->text}};
    if (str_starts(expression->text, BYTE_ORDER_MARK))
        parser.lexer.at = BYTE_ORDER_MARK.len;
    advance(&parser);
    Node *root = parse_expression(&parser);
    if (parser.next.kind != LEXEME_END)
        fail_expecting(&parser, "an operator or the end of the expression");
    GUARD(arena_check(arena));
    GUARD(parser.result);
    expression->root = root;
    return OK;
}
