#include "server/cli/flags.h"

#include "server/config/config.h"

/* The table's last row, whose name is NULL, if there is no such flag. */
static size_t row_of(const Flag *table, Str name)
{
    size_t row = 0;
    while (table[row].name != NULL && !str_is(name, table[row].name))
        row++;
    return row;
}

/* Takes the word at `*at`, and the next if that is its value. */
static RESULT parse_flag(Arena *arena, Flags *flags, StrList words, size_t *at)
{
    const Str word = words.items[(*at)++];
    Str name;
    Str value;
    const bool has_value = str_cut(str_from(word, str_starts(word, STR("--")) ? 2 : 1), '=', &name, &value);
    if (str_is(name, "h") || str_is(name, "help")) {
        flags->wants_help = true;
        return OK;
    }
    const size_t row = row_of(flags->table, name);
    const Flag *flag = &flags->table[row];
    ENSURE(flag->name != NULL, ERR_INVALID, "flag provided but not defined: -%.*s", STR_ARG(name));

    if (flag->placeholder == NULL) {
        bool is_on = true;
        ENSURE(!has_value || str_to_bool(value, &is_on), ERR_INVALID, "-%s must be true or false", flag->name);
        value = is_on ? STR("true") : STR("false");
    } else if (!has_value) {
        ENSURE(*at < words.count, ERR_INVALID, "flag needs an argument: -%s", flag->name);
        value = words.items[(*at)++];
    }
    strlist_add(arena, &flags->values[row], str_copy(arena, value));
    return OK;
}

RESULT flags_parse(Arena *arena, const Flag *table, StrList words, Flags *out)
{
    size_t count = 0;
    while (table[count].name != NULL)
        count++;
    *out = (Flags){.table = table, .values = ARENA_ARRAY(arena, StrList, count + 1)};
    ENSURE_ALLOCATED(out->values);
    for (size_t row = 0; row < count; row++) {
        const Str inherited = table[row].variable != NULL ? config_variable(table[row].variable) : STR_EMPTY;
        if (inherited.len > 0)
            strlist_add(arena, &out->values[row], inherited);
    }

    size_t at = 0;
    while (at < words.count && words.items[at].len > 1 && words.items[at].ptr[0] == '-') {
        if (str_is(words.items[at], "--")) {
            at++;
            break;
        }
        GUARD(parse_flag(arena, out, words, &at));
    }
    for (; at < words.count; at++)
        strlist_add(arena, &out->arguments, words.items[at]);
    return arena_check(arena);
}

StrList flags_all(const Flags *flags, const char *name)
{
    return flags->values[row_of(flags->table, str_of(name))];
}

Str flags_get(const Flags *flags, const char *name)
{
    const StrList values = flags_all(flags, name);
    return values.count > 0 ? values.items[values.count - 1] : STR_EMPTY;
}

bool flags_is_on(const Flags *flags, const char *name)
{
    bool is_on = false;
    return str_to_bool(flags_get(flags, name), &is_on) && is_on;
}

void flags_print_help(FILE *stream, const Flag *table)
{
    for (const Flag *flag = table; flag->name != NULL; flag++) {
        if (flag->help == NULL)
            continue;
        (void)fprintf(stream, "\n  -%s", flag->name);
        if (flag->placeholder != NULL)
            (void)fprintf(stream, "=%s", flag->placeholder);
        if (flag->variable != NULL)
            (void)fprintf(stream, "  (or BAO_%s)", flag->variable);
        (void)fprintf(stream, "\n      %s\n", flag->help);
    }
}
