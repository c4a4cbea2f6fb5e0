/* `external_keys` blocks: which namespaces may load a PKCS#11 library, or use the server's own cloud credentials. */
#include "server/config/blocks.h"

static RESULT read_namespaces(Section *block, StrList *out)
{
    GUARD(section_strings(block, "namespaces", out));
    STRLIST_EACH (entry, *out)
        SECTION_ENSURE(str_starts(*entry, STR("path:")) || str_starts(*entry, STR("id:")) ||
                           str_starts(*entry, STR("uuid:")),
                       block, "namespaces", "each of \"namespaces\" must start with path:, id: or uuid:");
    if (out->count == 0)
        strlist_add(block->arena, out, STR("id:root"));
    return OK;
}

Result config_read_external_key_rule(Section *block, ExternalKeyRule *out)
{
    *out = (ExternalKeyRule){.type = block->labels[0], .name = STR_EMPTY, .library = STR_EMPTY};
    if (str_is(out->type, "pkcs11")) {
        GUARD(section_string(block, "name", &out->name));
        GUARD(section_string(block, "library", &out->library));
        SECTION_ENSURE(out->name.len > 0 && out->library.len > 0, block, NULL, "\"name\" and \"library\" are required");
    } else {
        bool lends_credentials = false;
        SECTION_ENSURE(str_is(out->type, "awskms") || str_is(out->type, "gcpckms"), block, NULL,
                       "the type of \"external_keys\" must be pkcs11, awskms or gcpckms");
        GUARD(section_bool(block, "server_credentials", &lends_credentials));
        SECTION_ENSURE(lends_credentials, block, NULL, "this block does nothing without \"server_credentials = true\"");
    }
    GUARD(read_namespaces(block, &out->namespaces));
    /* With "namespaces" misspelt, the rule would be for the root namespace. */
    return section_finish(block, section_any_key);
}
