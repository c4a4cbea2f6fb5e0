#include "cli/reencrypt/column.h"

#include "base/json/json.h"
#include "base/reader.h"

#define QUERY_TIMEOUT MINUTE
#define PAGE_BYTES (8 << 20)
#define NAME_FORM "name a column as table.column or schema.table.column"

/* Parameters and results are UTF-8 bytes, whatever the database's encoding. */
static const char DESCRIBE_TABLE[] =
    "SELECT c.oid::bigint, format('%I.%I', n.nspname, c.relname), c.relkind IN ('r', 'p'), row_security_active(c.oid), "
    "c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) "
    "FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = to_regclass($1::text)";
enum {
    TABLE_ID,
    TABLE_NAME,
    TABLE_IS_TABLE,
    TABLE_HIDES_ROWS,
    TABLE_IS_INHERITED
};

static const char DESCRIBE_COLUMN[] =
    "SELECT quote_ident(attname), format_type(atttypid, NULL) FROM pg_attribute "
    "WHERE attrelid = $1::bigint::oid AND attname::text = $2::text AND attnum > 0 AND NOT attisdropped";

static const char DESCRIBE_KEY[] =
    "SELECT quote_ident(a.attname), format_type(a.atttypid, a.atttypmod) "
    "FROM pg_constraint c, unnest(c.conkey) WITH ORDINALITY k(number, place), pg_attribute a "
    "WHERE c.conrelid = $1::bigint::oid AND c.contype = 'p' AND a.attrelid = c.conrelid AND a.attnum = k.number "
    "ORDER BY k.place";

/* A cast to varchar would cut a value short in silence, so that type gets the assignment's check instead. */
static const struct {
    const char *name;
    const char *from_bytes;
} TYPES[] = {
    {"bytea", "wanted.new"},
    {"text", "convert_from(wanted.new, 'UTF8')"},
    {"character varying", "convert_from(wanted.new, 'UTF8')"},
    {"jsonb", "convert_from(wanted.new, 'UTF8')::jsonb"},
    {"json", "convert_from(wanted.new, 'UTF8')::json"},
};

/* Pieces of SQL. The table goes by the name `t`. */
typedef struct {
    Str table_id; /* as a parameter */
    Str table;
    Str column;
    Str as_bytes;
    const char *from_bytes;
    StrList key_names;
    StrList key_types;
} Shape;

static void clear_result(void *result)
{
    PQclear(result);
}

/* The result lives as long as the arena. */
static RESULT run(Connection *connection, Arena *arena, Query query, PGresult **out)
{
    GUARD(arena_check(arena));
    GUARD(connection_query(connection, &query, clock_monotonic() + QUERY_TIMEOUT, out));
    return arena_defer(arena, clear_result, *out);
}

/* Describing */

static RESULT read_name_part(Arena *arena, Str *rest, Str *out)
{
    if (!read_if(rest, '"')) {
        *out = str_slice(*rest, 0, str_find_byte(*rest, '.'));
        *rest = str_from(*rest, out->len);
        return OK;
    }
    Buf part = buf_new(arena);
    for (Str byte; !read_if(rest, '"') || str_starts(*rest, STR("\""));) {
        ENSURE(read_bytes(rest, 1, &byte), ERR_INVALID, "a double quote is not closed");
        buf_add(&part, byte);
    }
    *out = buf_str(&part);
    return OK;
}

/* `table` is quoted, and `column` is not. */
static RESULT split_name(Arena *arena, Str name, Str *table, Str *column)
{
    StrList quoted = {0};
    do {
        GUARD(read_name_part(arena, &name, column));
        ENSURE(column->len > 0, ERR_INVALID, NAME_FORM);
        strlist_add(arena, &quoted, sql_identifier(arena, *column));
    } while (read_if(&name, '.'));
    ENSURE(name.len == 0 && (quoted.count == 2 || quoted.count == 3), ERR_INVALID, NAME_FORM);
    quoted.count--;
    *table = strlist_join(arena, quoted, STR("."));
    return OK;
}

static RESULT describe_table(Arena *arena, Connection *connection, Str name, Shape *shape)
{
    PGresult *found = NULL;
    GUARD(run(connection, arena, (Query){{DESCRIBE_TABLE}, {name}, 1}, &found));
    ENSURE(result_bool(found, 0, TABLE_IS_TABLE), ERR_INVALID, "there is no such table");
    ENSURE(!result_bool(found, 0, TABLE_HIDES_ROWS), ERR_INVALID,
           "row-level security may hide rows from this user: connect as one that bypasses it");
    ENSURE(!result_bool(found, 0, TABLE_IS_INHERITED), ERR_INVALID,
           "other tables inherit from this one, so its primary key does not tell all rows apart");
    shape->table_id = result_bytes(found, 0, TABLE_ID);
    shape->table = result_bytes(found, 0, TABLE_NAME);
    return OK;
}

static RESULT describe_column(Arena *arena, Connection *connection, Str name, Shape *shape)
{
    PGresult *found = NULL;
    GUARD(run(connection, arena, (Query){{DESCRIBE_COLUMN}, {shape->table_id, name}, 2}, &found));
    ENSURE(PQntuples(found) == 1, ERR_INVALID, "the table has no such column");
    const Str type = result_bytes(found, 0, 1);
    for (size_t i = 0; i < COUNT_OF(TYPES); i++) {
        if (str_is(type, TYPES[i].name))
            shape->from_bytes = TYPES[i].from_bytes;
    }
    ENSURE(shape->from_bytes != NULL, ERR_INVALID, "its type is %.*s, not text, varchar, bytea, json or jsonb",
           STR_ARG(type));
    shape->column = result_bytes(found, 0, 0);
    shape->as_bytes = str_format(arena, str_is(type, "bytea") ? "t.%.*s" : "convert_to(t.%.*s::text, 'UTF8')",
                                 STR_ARG(shape->column));
    return OK;
}

static RESULT describe_key(Arena *arena, Connection *connection, Shape *shape)
{
    PGresult *found = NULL;
    GUARD(run(connection, arena, (Query){{DESCRIBE_KEY}, {shape->table_id}, 1}, &found));
    ENSURE(PQntuples(found) > 0, ERR_INVALID, "the table has no primary key to page by");
    for (int row = 0; row < PQntuples(found); row++) {
        strlist_add(arena, &shape->key_names, result_bytes(found, row, 0));
        strlist_add(arena, &shape->key_types, result_bytes(found, row, 1));
    }
    ENSURE(!strlist_has(shape->key_names, shape->column), ERR_INVALID, "it is part of the primary key");
    return OK;
}

static RESULT estimate_rows(Arena *arena, Connection *connection, const Shape *shape, int64_t *out)
{
    const Str explain = str_format(arena, "EXPLAIN (FORMAT JSON) SELECT FROM %.*s", STR_ARG(shape->table));
    PGresult *result = NULL;
    const Json *plans = NULL;
    GUARD(run(connection, arena, (Query){.statement = {explain.ptr}}, &result));
    GUARD(json_parse(arena, result_bytes(result, 0, 0), NULL, &plans));
    *out = json_get_int(json_get(json_at(plans, 0), "Plan"), "Plan Rows");
    return OK;
}

/* Writing the statements */

/* "t.a, t.b", with `suffix` after each. */
static Str key_columns(Arena *arena, const Shape *shape, const char *suffix)
{
    StrList parts = {0};
    STRLIST_EACH (name, shape->key_names)
        strlist_add(arena, &parts, str_format(arena, "t.%.*s%s", STR_ARG(*name), suffix));
    return strlist_join(arena, parts, STR(", "));
}

/* The values of the key's columns, given an expression for the key's bytes. */
static Str key_values(Arena *arena, const Shape *shape, const char *key)
{
    StrList parts = {0};
    STRLIST_EACH (type, shape->key_types)
        strlist_add(
            arena, &parts,
            str_format(arena, "(convert_from(%s, 'UTF8')::text[])[%zu]::%.*s", key, parts.count + 1, STR_ARG(*type)));
    return strlist_join(arena, parts, STR(", "));
}

/* Whether the key's text reads back as the key. */
static Str key_survives(Arena *arena, const Shape *shape)
{
    StrList parts = {0};
    STRLIST_EACH (name, shape->key_names)
        strlist_add(arena, &parts,
                    str_format(arena, "t.%.*s = t.%.*s::text::%.*s", STR_ARG(*name), STR_ARG(*name),
                               STR_ARG(shape->key_types.items[parts.count])));
    return strlist_join(arena, parts, STR(" AND "));
}

static Str page_statement(Arena *arena, const Shape *shape, Str condition, int64_t page_rows)
{
    /*
     * Sorts by the same operators that the condition uses. A type's default ones may lie outside the search path, and
     * sort differently.
     */
    const Str order = key_columns(arena, shape, " USING <");
    return str_format(arena,
                      "SELECT key, value, survives FROM (SELECT convert_to(ARRAY[%.*s]::text, 'UTF8') AS key, "
                      "%.*s AS value, %.*s AS survives, "
                      "row_number() OVER earlier AS place, sum(octet_length(%.*s)) OVER earlier AS bytes "
                      "FROM %.*s t WHERE %.*s "
                      "WINDOW earlier AS (ORDER BY %.*s ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) "
                      "ORDER BY %.*s LIMIT %lld) page WHERE coalesce(bytes, 0) < %d ORDER BY place",
                      STR_ARG(key_columns(arena, shape, "::text")), STR_ARG(shape->as_bytes),
                      STR_ARG(key_survives(arena, shape)), STR_ARG(shape->as_bytes), STR_ARG(shape->table),
                      STR_ARG(condition), STR_ARG(order), STR_ARG(order), (long long)page_rows, PAGE_BYTES);
}

/* It waits for no row, so it can never be in a deadlock that the application loses. A row that changes before it is
 * locked is compared again. */
static Str replace_statement(Arena *arena, const Shape *shape)
{
    const Str key = key_columns(arena, shape, "");
    const Str match =
        str_format(arena, "(%.*s) = (%.*s)", STR_ARG(key), STR_ARG(key_values(arena, shape, "wanted.key")));
    return str_format(arena,
                      "UPDATE %.*s t SET %.*s = %s FROM (SELECT wanted.key, wanted.new "
                      "FROM unnest($1::bytea[], $2::bytea[], $3::bytea[]) wanted(key, old, new) JOIN %.*s t ON %.*s "
                      "WHERE %.*s = wanted.old FOR NO KEY UPDATE OF t SKIP LOCKED) wanted WHERE %.*s",
                      STR_ARG(shape->table), STR_ARG(shape->column), shape->from_bytes, STR_ARG(shape->table),
                      STR_ARG(match), STR_ARG(shape->as_bytes), STR_ARG(match));
}

Result column_open(Arena *arena, Connection *connection, Str name, int64_t page_rows, Column *out)
{
    Str table;
    Str column;
    Shape shape = {0};
    GUARD(split_name(arena, name, &table, &column));
    GUARD(describe_table(arena, connection, table, &shape));
    GUARD(describe_column(arena, connection, column, &shape));
    GUARD(describe_key(arena, connection, &shape));
    const Str is_later = str_format(arena, "(%.*s) > (%.*s)", STR_ARG(key_columns(arena, &shape, "")),
                                    STR_ARG(key_values(arena, &shape, "$1::bytea")));
    *out = (Column){
        .connection = connection,
        .name = str_format(arena, "%.*s.%.*s", STR_ARG(shape.table), STR_ARG(shape.column)),
        .first_page = page_statement(arena, &shape, STR("true"), page_rows),
        .next_page = page_statement(arena, &shape, is_later, page_rows),
        .replace = replace_statement(arena, &shape),
    };
    return estimate_rows(arena, connection, &shape, &out->rows);
}

/* Reading and writing */

Result column_read(const Column *column, Arena *arena, Str after, Page *out)
{
    const Query query = {{after.len > 0 ? column->next_page.ptr : column->first_page.ptr}, {after}, after.len > 0};
    PGresult *rows = NULL;
    GUARD(run(column->connection, arena, query, &rows));
    out->count = (size_t)PQntuples(rows);
    out->cells = ARENA_ARRAY(arena, Cell, out->count);
    ENSURE_ALLOCATED(out->cells);
    for (int row = 0; row < PQntuples(rows); row++) {
        ENSURE(result_bool(rows, row, 2), ERR_INVALID,
               "a primary key does not read back from its text, so rows would be missed: see to the session's "
               "settings, such as extra_float_digits");
        out->cells[row] = (Cell){result_bytes(rows, row, 0), result_bytes(rows, row, 1)};
    }
    return OK;
}

Result column_replace(const Column *column, Arena *arena, const Replacements *replacements, size_t *replaced)
{
    const size_t count = replacements->keys.count;
    const Query query = {
        {column->replace.ptr},
        {parameter_bytea_array(arena, replacements->keys.items, count),
         parameter_bytea_array(arena, replacements->old_values.items, count),
         parameter_bytea_array(arena, replacements->new_values.items, count)},
        3,
    };
    PGresult *result = NULL;
    int64_t rows = 0;
    GUARD(run(column->connection, arena, query, &result));
    ENSURE(str_to_int(str_of(PQcmdTuples(result)), &rows), ERR_INTERNAL, "postgresql: the update has no count");
    *replaced = (size_t)rows;
    return OK;
}
