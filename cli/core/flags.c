#include "cli/core/flags.h"

#include "base/clock.h"
#include "server/config/config.h"

/* Tables */

static size_t count_rows(const Flag *table)
{
    size_t count = 0;
    FLAGS_EACH (flag, table)
        count++;
    return count;
}

const Flag *flags_join(Arena *arena, const Flag *first, const Flag *second)
{
    Flag *joined = ARENA_ARRAY(arena, Flag, count_rows(first) + count_rows(second) + 1);
    if (joined == NULL)
        return NULL;
    Flag *next = joined;
    FLAGS_EACH (flag, first)
        *next++ = *flag;
    FLAGS_EACH (flag, second)
        *next++ = *flag;
    return joined;
}

static const Flag *find_by_name(const Flag *table, Str name)
{
    FLAGS_EACH (flag, table) {
        if (str_is(name, flag->name) || (flag->alias != NULL && str_is(name, flag->alias)))
            return flag;
    }
    return NULL;
}

/* Empty unless the word has the form of a flag. */
static Str name_in(Str word)
{
    if (!str_starts(word, STR("-")))
        return STR_EMPTY;
    return str_slice(word, str_starts(word, STR("--")) ? 2 : 1, str_find_byte(word, '='));
}

const Flag *flags_find(const Flag *table, Str word)
{
    return find_by_name(table, name_in(word));
}

/* Parsing */

static RESULT add_value(Arena *arena, Flags *flags, const Flag *flag, Str value)
{
    int64_t number = 0;
    ENSURE(flag->kind != FLAG_NUMBER || str_to_int(value, &number), ERR_INVALID, "-%s must be a whole number",
           flag->name);
    ENSURE(flag->kind != FLAG_DURATION || duration_parse(value, &number), ERR_INVALID,
           "-%s must be a duration, such as 90s or 1h30m", flag->name);
    if (flag->kind == FLAG_MOUNT_TTL && !str_is(value, "system")) {
        ENSURE(duration_parse(value, &number), ERR_INVALID, "-%s must be a duration, such as 90s or 1h30m, or system",
               flag->name);
        value = number < 0 ? STR("system") : value;
    }
    ENSURE(flag->kind != FLAG_PAIRS || str_has_byte(value, '='), ERR_INVALID, "-%s must be name=value", flag->name);
    strlist_add(arena, &flags->values[flag - flags->table], str_copy(arena, value));
    return OK;
}

/* Takes the word at `*at`, and the next if that is its value. */
static RESULT parse_flag(Arena *arena, Flags *flags, const Flag *flag, StrList words, size_t *at)
{
    Str name;
    Str value;
    const bool has_value = str_cut(words.items[*at], '=', &name, &value);
    if (flag->placeholder == NULL) {
        bool is_on = true;
        ENSURE(!has_value || str_to_bool(value, &is_on), ERR_INVALID, "-%s must be true or false", flag->name);
        value = is_on ? STR("true") : STR("false");
    } else if (!has_value) {
        ENSURE(++*at < words.count, ERR_INVALID, "flag needs an argument: -%s", flag->name);
        value = words.items[*at];
    }
    return add_value(arena, flags, flag, value);
}

static RESULT parse_word(Arena *arena, Flags *flags, StrList words, size_t *at)
{
    const Str word = words.items[*at];
    const Str name = flags->has_separator ? STR_EMPTY : name_in(word);
    const Flag *flag = find_by_name(flags->table, name);
    if (flag != NULL)
        return parse_flag(arena, flags, flag, words, at);
    if (!flags->has_separator && str_is(word, "--")) {
        flags->has_separator = true;
    } else if (str_is(name, "h") || str_is(name, "help")) {
        flags->wants_help = true;
    } else {
        ENSURE(name.len == 0 || flags->arguments.count > 0, ERR_INVALID, "flag provided but not defined: -%.*s",
               STR_ARG(name));
        strlist_add(arena, &flags->arguments, word);
    }
    return OK;
}

Result flags_parse(Arena *arena, const Flag *table, StrList words, Flags *out)
{
    *out = (Flags){.table = table, .values = ARENA_ARRAY(arena, StrList, count_rows(table) + 1)};
    ENSURE_ALLOCATED(out->values);
    FLAGS_EACH (flag, table) {
        const Str inherited = flag->variable != NULL ? config_variable(flag->variable) : STR_EMPTY;
        if (inherited.len > 0)
            GUARD(error_context(add_value(arena, out, flag, inherited), "BAO_%s", flag->variable));
    }
    for (size_t at = 0; at < words.count; at++)
        GUARD(parse_word(arena, out, words, &at));
    return arena_check(arena);
}

/* Values */

StrList flags_all(const Flags *flags, const char *name)
{
    const Flag *flag = find_by_name(flags->table, str_of(name));
    return flag != NULL ? flags->values[flag - flags->table] : (StrList){0};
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

bool flags_has(const Flags *flags, const char *name)
{
    return flags_all(flags, name).count > 0;
}

int64_t flags_number(const Flags *flags, const char *name, int64_t fallback)
{
    int64_t number = 0;
    return str_to_int(flags_get(flags, name), &number) ? number : fallback;
}

/* `earlier` is what another flag has made of the same member. */
static const Json *pairs_to_json(Arena *arena, const Flag *flag, StrList values, const Json *earlier)
{
    Json *object = json_copy_object(arena, earlier);
    STRLIST_EACH (item, values) {
        Str key = *item;
        Str value;
        const bool has_value = flag->kind == FLAG_PAIRS && str_cut(*item, '=', &key, &value);
        json_set_key(object, key, has_value ? json_new_str(arena, value) : NULL);
    }
    return object;
}

static const Json *value_to_json(Arena *arena, const Flags *flags, const Flag *flag, const Json *earlier)
{
    switch (flag->kind) {
    case FLAG_NUMBER:
        return json_new_int(arena, flags_number(flags, flag->name, 0));
    case FLAG_LIST:
        return json_new_strings(arena, flags_all(flags, flag->name));
    case FLAG_PAIRS:
    case FLAG_REMOVALS:
        return pairs_to_json(arena, flag, flags_all(flags, flag->name), earlier);
    default:
        return flag->placeholder == NULL ? json_new_bool(flags_is_on(flags, flag->name))
                                         : json_new_str(arena, flags_get(flags, flag->name));
    }
}

Json *flags_to_json(Arena *arena, const Flags *flags)
{
    Json *all = json_new_object(arena);
    FLAGS_EACH (flag, flags->table) {
        if (flag->member == NULL || !flags_has(flags, flag->name))
            continue;
        Json *parent = all;
        Str outer;
        Str name;
        if (str_cut(str_of(flag->member), '.', &outer, &name)) {
            parent = json_copy_object(arena, json_get_key(all, outer));
            json_set_key(all, outer, parent);
        } else {
            name = outer;
        }
        json_set_key(parent, name, value_to_json(arena, flags, flag, json_get_key(parent, name)));
    }
    return all;
}
