#include "cli/io/table.h"

#include "cli/core/safe_print.h"
#include "cli/io/value_text.h"

#define GAP 4

static size_t width_of(Str text)
{
    size_t width = 0;
    for (size_t i = 0; i < text.len; i++)
        width += (text.ptr[i] & 0xc0) != 0x80;
    return width;
}

Table table_new(Arena *arena, const char *headings)
{
    return table_with_headings(arena, strlist_split(arena, str_of(headings), '|'));
}

Table table_with_headings(Arena *arena, StrList headings)
{
    Table table = {arena, headings.count};
    STRLIST_EACH (heading, headings)
        table_add(&table, *heading);
    STRLIST_EACH (heading, headings)
        table_add(&table, format_repeated(arena, '-', width_of(*heading)));
    return table;
}

void table_add(Table *table, Str text)
{
    text = str_trim(text);
    strlist_add(table->arena, &table->cells, text.len > 0 ? print_escape(table->arena, text) : STR("n/a"));
}

void table_add_json(Table *table, const Json *value)
{
    table_add(table, format_value(table->arena, value));
}

void table_add_row(Table *table, const char *key, Str text)
{
    table_add(table, str_of(key));
    table_add(table, text);
}

void table_add_json_row(Table *table, const char *key, const Json *value)
{
    table_add_row(table, key, format_value(table->arena, value));
}

void table_print(const Table *table)
{
    size_t *widths = ARENA_ARRAY(table->arena, size_t, table->columns);
    if (widths == NULL || table->columns == 0)
        return;
    for (size_t i = 0; i < table->cells.count; i++) {
        const size_t width = width_of(table->cells.items[i]);
        if (width > widths[i % table->columns])
            widths[i % table->columns] = width;
    }
    for (size_t i = 0; i < table->cells.count; i++) {
        const Str cell = table->cells.items[i];
        if ((i + 1) % table->columns == 0)
            print_out("%.*s\n", STR_ARG(cell));
        else
            print_out("%.*s%*s", STR_ARG(cell), (int)(widths[i % table->columns] - width_of(cell) + GAP), "");
    }
}
