/* AWS's shared files, ~/.aws/credentials and ~/.aws/config. */
#include <ctype.h>

#include "base/os/file.h"
#include "seal/kms/aws/client.h"

/* A comment starts a line, or follows white space. */
static Str without_comment(Str line)
{
    for (size_t at = 0; at < line.len; at++) {
        if (str_has_byte(STR("#;"), line.ptr[at]) && (at == 0 || isspace((unsigned char)line.ptr[at - 1])))
            return str_trim(str_slice(line, 0, at));
    }
    return str_trim(line);
}

/* In the config file a heading is `[profile name]`, though `[default]` needs no such word. */
static bool heading_names(Str line, Str name, bool is_config)
{
    const Str heading = str_trim(str_slice(line, 1, str_find_byte(line, ']')));
    if (!is_config || str_is(heading, "default"))
        return str_eq(heading, name);
    const Str rest = str_without_prefix(heading, STR("profile"));
    return rest.len < heading.len && str_trim(rest).len < rest.len && str_eq(str_trim(rest), name);
}

/* Adds the profile's settings to `*profile`, which is made when the heading is found. */
static RESULT read_file(Arena *arena, Str path, Str name, bool is_config, Json **profile)
{
    Str text;
    const Result result = file_read_text(arena, path, FILE_DEFAULT_LIMIT, &text);
    if (failed(result))
        return result.kind == ERR_NOT_FOUND ? OK : result;
    bool is_inside = false;
    bool is_nested = false; /* below a key without a value, indented lines are a service's own settings */
    for (Str raw; str_next(&text, '\n', &raw);) {
        const Str line = without_comment(raw);
        Str key;
        Str value;
        if (str_starts(line, STR("["))) {
            is_inside = heading_names(line, name, is_config);
            is_nested = false;
            if (is_inside && *profile == NULL)
                *profile = json_new_object(arena);
        } else if (is_inside && str_cut(line, '=', &key, &value) && !(is_nested && line.ptr != raw.ptr)) {
            is_nested = value.len == 0;
            json_set_key(*profile, str_lower(arena, str_trim(key)), json_new_str(arena, str_trim(value)));
        }
    }
    return OK;
}

static Str or_in_home(Arena *arena, Str path, const char *name)
{
    const Str home = kms_variable("HOME");
    return path.len > 0 ? path : str_format(arena, "%.*s/.aws/%s", STR_ARG(home), name);
}

Result aws_read_profile(Arena *arena, const Json *options, Str name, const Json **out)
{
    const Str credentials = kms_option_or_variable(options, "shared_creds_filename", "AWS_SHARED_CREDENTIALS_FILE");
    Json *profile = NULL;
    GUARD(read_file(arena, or_in_home(arena, kms_variable("AWS_CONFIG_FILE"), "config"), name, true, &profile));
    GUARD(read_file(arena, or_in_home(arena, credentials, "credentials"), name, false, &profile));
    *out = profile;
    return OK;
}
