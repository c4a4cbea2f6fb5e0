/* Command-line flags as Go programs take them: `-name=value`, `-name value`, `--name`, and `-switch=false`. */
#pragma once

#include "base/json/json.h"

typedef enum {
    FLAG_TEXT, /* or a switch */
    FLAG_NUMBER,
    FLAG_DURATION,
    FLAG_MOUNT_TTL, /* a duration, or `system` for the server's, which a negative duration stands for too */
    FLAG_LIST,      /* may be repeated */
    FLAG_PAIRS,     /* key=value, and may be repeated */
    FLAG_REMOVALS,  /* keys that a merge patch removes, and may be repeated */
} FlagKind;

typedef struct {
    const char *name;
    /* How help shows the value; NULL for a switch. Completion understands `<file>`, `<folder>` and `one|other`. */
    const char *placeholder;
    const char *variable; /* BAO_<variable> or VAULT_<variable> counts as given before the command line */
    const char *help;     /* NULL hides the flag */
    FlagKind kind;
    const char *member; /* where flags_to_json puts it: `name` or `object.name` */
    const char *alias;
} Flag;

/* What a command line says. Each string ends in a NUL. */
typedef struct {
    const Flag *table;
    StrList *values; /* for each row of the table */
    StrList arguments;
    bool has_separator; /* `--` */
    bool wants_help;
} Flags;

/* Loops over a table, which may be NULL and ends in a row of zeroes. */
#define FLAGS_EACH(flag, table) for (const Flag *flag = (table); flag != NULL && flag->name != NULL; flag++)

/* One table with the rows of both, or NULL if the arena fails. */
const Flag *flags_join(Arena *arena, const Flag *first, const Flag *second);

/* The row of the flag that a word such as `-name=value` gives, or NULL. */
const Flag *flags_find(const Flag *table, Str word);

/* Flags end at `--`. After the first argument, a word that names no flag is an argument too. */
RESULT flags_parse(Arena *arena, const Flag *table, StrList words, Flags *out);

/* Every value of a flag; its last, or the empty string; and whether a switch is on. A flag that the table lacks counts
 * as not given. */
StrList flags_all(const Flags *flags, const char *name);
Str flags_get(const Flags *flags, const char *name);
bool flags_is_on(const Flags *flags, const char *name);
bool flags_has(const Flags *flags, const char *name);
int64_t flags_number(const Flags *flags, const char *name, int64_t fallback);

/* An object of the flags that were given and have a `member`. */
Json *flags_to_json(Arena *arena, const Flags *flags);
