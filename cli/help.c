#include "cli/help.h"

#include "cli/core/client.h"

#define WIDTH 80

static void print_wrapped(Str text, int indent)
{
    size_t column = 0;
    for (Str word; str_next(&text, ' ', &word);) {
        if (column > 0 && column + 1 + word.len > WIDTH) {
            printf("\n");
            column = 0;
        }
        const int space = column > 0 ? 1 : indent;
        printf("%*s%.*s", space, "", STR_ARG(word));
        column += (size_t)space + word.len;
    }
    printf("\n");
}

Str help_flag_heading(Arena *arena, const Flag *flag)
{
    Buf heading = buf_new(arena);
    buf_format(&heading, "-%s", flag->name);
    if (flag->placeholder != NULL)
        buf_format(&heading, "=%s", flag->placeholder);
    if (flag->alias != NULL)
        buf_format(&heading, ", -%s", flag->alias);
    if (flag->variable != NULL)
        buf_format(&heading, " (or BAO_%s)", flag->variable);
    return buf_str(&heading);
}

Str help_flag_text(Arena *arena, const Flag *flag)
{
    const bool repeats = flag->kind == FLAG_LIST || flag->kind == FLAG_PAIRS || flag->kind == FLAG_REMOVALS;
    return str_format(arena, "%s%s", flag->help, repeats ? " May be repeated." : "");
}

static void print_flags(Arena *arena, const char *title, const Flag *table)
{
    bool has_title = false;
    FLAGS_EACH (flag, table) {
        if (flag->help == NULL)
            continue;
        if (!has_title)
            printf("\n%s:\n", title);
        has_title = true;
        printf("  %.*s\n", STR_ARG(help_flag_heading(arena, flag)));
        print_wrapped(help_flag_text(arena, flag), 6);
    }
}

void help_print_command(Arena *arena, Str title, const Command *command)
{
    printf("Usage: %s%s\n\n%s.\n", title.ptr, command->usage, command->summary);
    const StrList paragraphs = strlist_split(arena, str_of(command->details), '\n');
    STRLIST_EACH (paragraph, paragraphs) {
        printf("\n");
        print_wrapped(*paragraph, 0);
    }
    if (command->example != NULL)
        printf("\nExample:\n");
    for (Str line, rest = str_of(command->example); str_next(&rest, '\n', &line);)
        printf("  %.*s\n", STR_ARG(line));
    print_flags(arena, "Options", command->flags);
    print_flags(arena, "Connection options", command_is_client(command) ? CLIENT_FLAGS : NULL);
}

void help_print_group(FILE *stream, Str title, const Command *group)
{
    size_t width = 0;
    SUBCOMMANDS_EACH (row, group)
        width = strlen((*row)->name) > width ? strlen((*row)->name) : width;
    (void)fprintf(stream, "Usage: %s <command> [options]\n\n%s.\n\nCommands:\n", title.ptr, group->summary);
    SUBCOMMANDS_EACH (row, group)
        (void)fprintf(stream, "  %-*s  %s\n", (int)width, (*row)->name, (*row)->summary);
    (void)fprintf(stream, "\n\"%s <command> -help\" shows a command's options, and an example.\n", title.ptr);
}
