/* One column of the application's database, read page by page in the order of the primary key. A row's key travels as
 * one text, whatever its columns and their types. A database that does not answer gives ERR_UNAVAILABLE. */
#pragma once

#include "base/strlist.h"
#include "storage/postgres/client/connection.h"

typedef struct {
    Connection *connection;
    Str name;       /* schema, table and column, quoted where SQL would need it */
    int64_t rows;   /* the planner's estimate */
    Str first_page; /* statements */
    Str next_page;
    Str replace;
} Column;

typedef struct {
    Str key;
    Str value; /* empty for NULL */
} Cell;

typedef struct {
    Cell *cells;
    size_t count; /* 0 past the last row */
} Page;

/* `name` is `[schema.]table.column`, each part in its exact case and optionally in double quotes. Refuses a column
 * that cannot be gone through completely and safely. */
RESULT column_open(Arena *arena, Connection *connection, Str name, int64_t page_rows, Column *out);

/* The rows after a key, or the first if it is empty. Large values make a page shorter. */
RESULT column_read(const Column *column, Arena *arena, Str after, Page *out);

typedef struct {
    StrList keys;
    StrList old_values;
    StrList new_values;
} Replacements;

/* In one transaction, replaces the values that are still the old ones, in rows that nobody has locked. */
RESULT column_replace(const Column *column, Arena *arena, const Replacements *replacements, size_t *replaced);
