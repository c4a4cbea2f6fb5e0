/* Columns of text on standard output, laid out as `bao` does, so that scripts can cut them in the same way. */
#pragma once

#include "base/json/json.h"

typedef struct {
    Arena *arena;
    size_t columns;
    StrList cells;
} Table;

/* With underlined headings, which `|` separates. For a table without any, set `arena` and `columns`. */
Table table_new(Arena *arena, const char *headings);
Table table_with_headings(Arena *arena, StrList headings);

/* Each fills the next cell. An empty one shows as n/a. */
void table_add(Table *table, Str text);
void table_add_json(Table *table, const Json *value);

/* Each fills a row of two columns. */
void table_add_row(Table *table, const char *key, Str text);
void table_add_json_row(Table *table, const char *key, const Json *value);

void table_print(const Table *table);
