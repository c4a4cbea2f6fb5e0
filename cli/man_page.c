/* `coffer manual`: the page coffer(1) in roff, made from the command tables. */
#include "cli/command_table.h"
#include "cli/core/client.h"
#include "cli/help.h"

typedef struct {
    const char *term;
    const char *meaning;
} Entry;

static const char DESCRIPTION[] =
    "\"coffer server\" runs a server. Most other commands call one, and take the same options, variables and token "
    "file as the command bao. Options may come before or after arguments, and end at --.\n"
    "What a server sends is printed with its control characters escaped. Only -field, -format=raw and \"policy read\" "
    "give the very bytes, and only to a file or a pipe.";

static const Entry ENVIRONMENT[] = {
    {"BAO_TOKEN", "The token to send, in place of that in the token file."},
    {"BAO_TOKEN_PATH", "The token file, in place of ~/.vault-token."},
    {"BAO_CACERT_BYTES", "The certificate authorities to trust, as PEM text."},
    {"BAO_CLIENT_TIMEOUT", "How long a call may take. The default is 60s."},
    {"HTTPS_PROXY, HTTP_PROXY, NO_PROXY", "The proxy to call through."},
    {"VAULT_*", "Each stands in for the BAO_ variable of the same name, those of the options included."},
    {0},
};

static const Entry FILES[] = {
    {"~/.vault-token", "The token that \"coffer login\" has stored."},
    {0},
};

static const Entry EXIT_STATUSES[] = {
    {"0", "Success."},
    {"1", "A mistake on the command line or in a file. For server, reencrypt, status, and namespace move, export and "
          "import, any failure."},
    {"2", "The server refused, has nothing there, or could not be reached. For status, it is sealed."},
    {"127", "There is no such command."},
    {0},
};

/* Escapes a line, so that what a user would type comes out as ASCII, and no text is taken for a roff request. */
static void print_line(const char *request, Str text)
{
    printf("%s\\&", request);
    for (size_t i = 0; i < text.len; i++) {
        static const char SPECIAL[] = "\\-'\"`~^";
        static const char *const ESCAPES[] = {"\\e", "\\-", "\\(aq", "\\(dq", "\\(ga", "\\(ti", "\\(ha"};
        const size_t special = str_find_byte(str_of(SPECIAL), text.ptr[i]);
        if (special != STR_NOT_FOUND)
            printf("%s", ESCAPES[special]);
        else
            printf("%c", text.ptr[i]);
    }
    printf("\n");
}

static void print_entry(Str term, Str meaning)
{
    print_line(".TP\n.B ", term);
    print_line("", meaning);
}

static void print_paragraphs(const char *text)
{
    for (Str paragraph, rest = str_of(text); str_next(&rest, '\n', &paragraph);) {
        if (paragraph.len > 0)
            print_line(".PP\n", paragraph);
    }
}

static void print_flags(Arena *arena, const Flag *table)
{
    FLAGS_EACH (flag, table) {
        if (flag->help != NULL)
            print_entry(help_flag_heading(arena, flag), help_flag_text(arena, flag));
    }
}

static void print_command(Arena *arena, Str title, const Command *command)
{
    SUBCOMMANDS_EACH (row, command)
        print_command(arena, str_format(arena, "%s %s", title.ptr, (*row)->name), *row);
    if (command->subcommands != NULL)
        return;
    print_line(".SS ", str_concat(arena, title, str_of(command->usage)));
    print_line("", str_format(arena, "%s.", command->summary));
    print_paragraphs(command->details);
    print_flags(arena, command->flags);
    /* Filled, so that a line wider than the page is not cut off. */
    printf(".PP\nExample:\n.RS 4\n");
    for (Str line, rest = str_of(command->example); str_next(&rest, '\n', &line);)
        print_line(".br\n", line);
    printf(".RE\n");
}

static void print_section(const char *title, const Entry *entries)
{
    printf(".SH %s\n", title);
    for (const Entry *entry = entries; entry->term != NULL; entry++)
        print_entry(str_of(entry->term), str_of(entry->meaning));
}

static RESULT print_manual(Arena *arena, UNUSED const Flags *flags)
{
    printf(".TH COFFER 1 \"\" \"Coffer %s\" \"User Commands\"\n.nh\n.ad l\n", COFFER_VERSION);
    printf(".SH NAME\ncoffer \\- %s\n", PROGRAM.summary);
    printf(".SH SYNOPSIS\n.B coffer\n.I command\n.RI [ options ]\n.RI [ arguments ]\n.SH DESCRIPTION");
    print_line("\n", STR("Coffer keeps secrets, and hands them to those whom its policies allow."));
    print_paragraphs(DESCRIPTION);
    printf(".SH COMMANDS\n");
    print_command(arena, str_of(PROGRAM.name), &PROGRAM);
    printf(".SH CONNECTION OPTIONS\nEvery command that calls a server takes these.\n");
    print_flags(arena, CLIENT_FLAGS);
    print_section("ENVIRONMENT", ENVIRONMENT);
    print_section("FILES", FILES);
    print_section("EXIT STATUS", EXIT_STATUSES);
    return OK;
}

const Command MANUAL_COMMAND = {
    .name = "manual",
    .summary = "Print the manual page, in roff",
    .example = "coffer manual | man -l -",
    .usage = "",
    .run = print_manual,
};
