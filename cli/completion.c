/* `coffer completion`. A shell's script knows no command: it hands the line so far to `coffer completion -answer`, on
 * standard input, since the line may hold a secret. The answer is one candidate a line, with a tab and a description,
 * or else `:file` or `:folder` for the shell to complete what follows the word's last `=` or `@`. */
#include <unistd.h>

#include "base/os/file.h"
#include "cli/command_table.h"

static const char BASH[] =
    "# Completion of coffer for bash\n"
    "_coffer_file() {\n"
    "    local name\n"
    "    while IFS= read -r name; do\n"
    "        if [[ -d $name ]]; then name+=/; fi\n"
    "        COMPREPLY+=(\"@$(printf %q \"$name\")\")\n"
    "    done < <(compgen -f -- \"$1\")\n"
    "}\n"
    "_coffer() {\n"
    "    local line=${COMP_LINE:0:COMP_POINT} candidate\n"
    "    # Bash replaces only $2, which starts after the word's last \"=\".\n"
    "    local word=${line##*[[:space:]]}\n"
    "    local kept=${word%\"$2\"}\n"
    "    COMPREPLY=()\n"
    "    while IFS=$'\\t' read -r candidate _; do\n"
    "        case $candidate in\n"
    "        :file) if [[ $2 == @* ]]; then _coffer_file \"${2#@}\"; else compopt -o default; fi ;;\n"
    "        :folder) compopt -o dirnames ;;\n"
    "        *) COMPREPLY+=(\"${candidate#\"$kept\"}\") ;;\n"
    "        esac\n"
    "    done < <(printf %s \"$line\" | \"${1/#\\~/$HOME}\" completion -answer 2>/dev/null)\n"
    "    if [[ ${COMPREPLY[0]-} == *[=/] ]]; then compopt -o nospace; fi\n"
    "}\n"
    "complete -F _coffer coffer\n";

static const char ZSH[] =
    "#compdef coffer\n"
    "_coffer() {\n"
    "    local candidate description\n"
    "    local -a whole open\n"
    "    while IFS=$'\\t' read -r candidate description; do\n"
    "        case $candidate in\n"
    "        :file) compset -P '*[=@]'; _files; return ;;\n"
    "        :folder) compset -P '*[=@]'; _files -/; return ;;\n"
    "        *=) open+=(\"$candidate:$description\") ;;\n"
    "        *) whole+=(\"$candidate${description:+:$description}\") ;;\n"
    "        esac\n"
    "    done < <(print -rn -- \"${words[1,CURRENT-1]} $PREFIX\" | ${~words[1]} completion -answer 2>/dev/null)\n"
    "    _describe coffer whole -- open -S ''\n"
    "}\n"
    "if [[ $funcstack[1] == _coffer ]]; then _coffer \"$@\"; else compdef _coffer coffer; fi\n";

static const char FISH[] =
    "# Completion of coffer for fish\n"
    "function __coffer_complete\n"
    "    set -l words (commandline -opc)\n"
    "    set -l word (commandline -ct)\n"
    "    set -l name (string replace -r '^.*[=@]' '' -- $word)\n"
    "    set -l kept (string replace -r '[^=@]*$' '' -- $word)\n"
    "    set -l program (string replace -r '^~' $HOME -- $words[1])\n"
    "    for candidate in (printf %s \"$words $word\" | $program completion -answer 2>/dev/null)\n"
    "        switch $candidate\n"
    "            case :file\n"
    "                printf '%s\\n' \"$kept\"(__fish_complete_path \"$name\")\n"
    "            case :folder\n"
    "                printf '%s\\n' \"$kept\"(__fish_complete_directories \"$name\")\n"
    "            case '*'\n"
    "                printf '%s\\n' $candidate\n"
    "        end\n"
    "    end\n"
    "end\n"
    "complete -c coffer -f -a '(__coffer_complete)'\n";

static void offer(Str typed, Str candidate, const char *description)
{
    if (str_starts(candidate, typed))
        printf("%.*s\t%s\n", STR_ARG(candidate), description);
}

/* `start` is what stands before the value in the word. */
static void offer_values(Arena *arena, Str typed, Str start, Str placeholder)
{
    if (str_is(placeholder, "<file>") || str_is(placeholder, "<folder>"))
        printf(":%.*s\n", STR_ARG(str_slice(placeholder, 1, placeholder.len - 1)));
    for (Str choice; !str_has_byte(placeholder, '<') && str_next(&placeholder, '|', &choice);)
        offer(typed, str_concat(arena, start, choice), "");
}

static void offer_flags(Arena *arena, Str typed, const Flag *table)
{
    const char *dashes = str_starts(typed, STR("--")) ? "--" : "-";
    FLAGS_EACH (flag, table) {
        if (flag->help != NULL)
            offer(typed, str_format(arena, "%s%s%s", dashes, flag->name, flag->placeholder != NULL ? "=" : ""),
                  flag->help);
    }
    offer(typed, str_format(arena, "%shelp", dashes), "Show the options, and an example.");
}

static void offer_arguments(Arena *arena, Str typed, const Command *command)
{
    const Str usage = str_of(command->usage);
    const bool names_file = str_starts(typed, STR("@")) || str_find(typed, STR("=@")) != STR_NOT_FOUND;
    if (names_file || str_glob(STR("* <file>*"), usage) || str_glob(STR("*(<file>*"), usage))
        offer_values(arena, typed, STR_EMPTY, STR("<file>"));
    else if (command == &COMPLETION_COMMAND)
        offer_values(arena, typed, STR_EMPTY, str_trim(usage));
}

/* `words` come after the command's name, and before the word that is being typed. */
static void offer_for_command(Arena *arena, const Command *command, StrList words, Str typed)
{
    const Flag *table = command_flags(arena, command);
    const Str previous = words.count > 0 ? words.items[words.count - 1] : STR_EMPTY;
    const Flag *awaiting = str_has_byte(previous, '=') ? NULL : flags_find(table, previous);
    const Flag *own = flags_find(table, typed);
    const size_t equals = str_find_byte(typed, '=');
    if (awaiting != NULL && awaiting->placeholder != NULL)
        offer_values(arena, typed, STR_EMPTY, str_of(awaiting->placeholder));
    else if (own != NULL && equals != STR_NOT_FOUND)
        offer_values(arena, typed, str_slice(typed, 0, equals + 1), str_of(own->placeholder));
    else if (str_starts(typed, STR("-")))
        offer_flags(arena, typed, table);
    else
        offer_arguments(arena, typed, command);
}

static RESULT answer(Arena *arena)
{
    Str line;
    GUARD(file_read_descriptor(arena, STDIN_FILENO, "standard input", FILE_DEFAULT_LIMIT, &line));
    const Str typed = str_from(line, str_find_last_byte(line, ' ') + 1);
    StrList words = strlist_split(arena, str_without_suffix(line, typed), ' ');
    if (words.count == 0)
        return OK;
    words = (StrList){.items = words.items + 1, .count = words.count - 1};
    const Command *command = command_find(&words);
    if (command->subcommands == NULL)
        offer_for_command(arena, command, words, typed);
    SUBCOMMANDS_EACH (row, command) {
        if (words.count == 0)
            offer(typed, str_of((*row)->name), (*row)->summary);
    }
    return OK;
}

static RESULT complete(Arena *arena, const Flags *flags)
{
    if (flags_is_on(flags, "answer"))
        return answer(arena);
    const Str shell = flags->arguments.count > 0 ? flags->arguments.items[0] : STR_EMPTY;
    const char *script = str_is(shell, "bash")   ? BASH
                         : str_is(shell, "zsh")  ? ZSH
                         : str_is(shell, "fish") ? FISH
                                                 : NULL;
    ENSURE(script != NULL, ERR_INVALID, "name the shell: bash, zsh or fish");
    printf("%s", script);
    return OK;
}

static const Flag FLAGS[] = {{"answer"}, {0}};

const Command COMPLETION_COMMAND = {
    .name = "completion",
    .summary = "Print the script with which a shell completes commands and options",
    .details = "The package installs all three. Completing never calls a server.",
    .example = "# In ~/.bashrc, or with zsh in ~/.zshrc after compinit\n"
               "source <(coffer completion bash)\n"
               "coffer completion fish > ~/.config/fish/completions/coffer.fish",
    .usage = " bash|zsh|fish",
    .flags = FLAGS,
    .max_arguments = 1,
    .run = complete,
};
