#include "takeover/source/version.h"

#include "base/reader.h"

#define VERSIONS_FOLDER STR("core/versions/")

#define OPENBAO_MAJOR 2
#define OLDEST_OPENBAO_MINOR 3
#define NEWEST_OPENBAO_MINOR 7
#define VAULT_MAJOR 1
#define VAULT_MINOR 14
#define SUPPORTED "Coffer takes over OpenBao 2.3 to 2.7, and Vault 1.14"

/* Vault has it from 1.15 on, and OpenBao never: it tells Vault 2 from OpenBao 2. */
#define LATER_VAULT_ROW STR("core/seal-gen-info")
#define MAX_VERSIONS 10000

static RESULT keep_newest(Str text, BaoVersion *newest)
{
    BaoVersion version = {.text = str_without_prefix(text, STR("v"))};
    Str rest = version.text;
    ENSURE(str_to_int(read_digits(&rest), &version.major) && read_if(&rest, '.') &&
               str_to_int(read_digits(&rest), &version.minor),
           ERR_INVALID, "the store has been used by the unknown version \"%.*s\": " SUPPORTED, STR_ARG(text));
    version.is_vault = version.major < OPENBAO_MAJOR;
    if (version.major > newest->major || (version.major == newest->major && version.minor >= newest->minor))
        *newest = version;
    return OK;
}

static bool is_supported(BaoVersion version)
{
    if (version.is_vault)
        return version.major == VAULT_MAJOR && version.minor == VAULT_MINOR;
    return version.major == OPENBAO_MAJOR && version.minor >= OLDEST_OPENBAO_MINOR &&
           version.minor <= NEWEST_OPENBAO_MINOR;
}

Result source_check_version(Source *source, Arena *arena, BaoVersion *out)
{
    Rows rows = {0};
    GUARD(source->scan(source, arena, (SourceRange){.prefix = VERSIONS_FOLDER}, MAX_VERSIONS, &rows));
    ENSURE(rows.count > 0, ERR_INVALID,
           "the store names no version: it has never been unsealed, or is of a Vault before 1.9. " SUPPORTED);
    *out = (BaoVersion){0};
    for (size_t i = 0; i < rows.count; i++)
        GUARD(keep_newest(str_without_prefix(rows.items[i].key, VERSIONS_FOLDER), out));

    Row of_later_vault;
    GUARD(source->get(source, arena, LATER_VAULT_ROW, &of_later_vault));
    out->is_vault |= of_later_vault.present;
    ENSURE(is_supported(*out), ERR_INVALID, "the store is of %s %.*s: " SUPPORTED, out->is_vault ? "Vault" : "OpenBao",
           STR_ARG(out->text));
    return OK;
}
