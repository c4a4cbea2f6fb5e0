#include "server/config/cells.h"

#include "base/os/file.h"
#include "base/os/key_file.h"

#define MIN_KEY_SIZE 32

const PeerConfig *config_find_peer(const CellsConfig *cells, int64_t id)
{
    for (size_t i = 0; i < cells->peer_count; i++) {
        if (cells->peers[i].id == id)
            return &cells->peers[i];
    }
    return NULL;
}

static RESULT read_addresses(Section *block, StrList *out)
{
    StrList given = {0};
    GUARD(section_strings(block, "address", &given));
    SECTION_ENSURE(given.count > 0, block, NULL, "a cell needs an \"address\"");
    STRLIST_EACH (address, given) {
        SECTION_ENSURE(str_starts(*address, STR("https://")) &&
                           !failed(http_call_check(block->arena, &(HttpCall){.url = *address})),
                       block, "address", "a cell's \"address\" must be an https URL");
        strlist_add(block->arena, out, str_trim_byte(*address, '/'));
    }
    return OK;
}

static Str key_in(Str bytes)
{
    return str_trim(str_without_prefix(bytes, STR("\xEF\xBB\xBF"))); /* it may be raw bytes, so it is not decoded */
}

static RESULT read_key(Section *block, const char *name, StrList *keys)
{
    Str key = STR_EMPTY;
    GUARD(section_string(block, name, &key));
    if (key.len == 0 && keys->count > 0)
        return OK;
    GUARD(error_context(file_resolve_reference(block->arena, key, &key), "%s", section_where(block, name).ptr));
    SECTION_ENSURE(key_in(key).len >= MIN_KEY_SIZE, block, name, "a cell's \"%s\" must have at least %d bytes", name,
                   MIN_KEY_SIZE);
    const char *damage = key_file_damage(block->arena, key);
    if (damage != NULL)
        section_warn(block, name, "\"%s\" may differ from the other cell's, since it %s", name, damage);
    const StrList forms = key_file_forms(block->arena, key);
    STRLIST_EACH (form, forms) {
        if (key_in(*form).len >= MIN_KEY_SIZE && !strlist_has(*keys, key_in(*form)))
            strlist_add(block->arena, keys, key_in(*form));
    }
    return OK;
}

/* Without the authority or name that was meant, another server could pass for the cell. */
static bool is_tls_key(Str key, UNUSED const HclValue *value)
{
    return str_starts(key, STR("tls"));
}

static RESULT read_peer(Section *block, PeerConfig *out)
{
    SECTION_ENSURE(str_to_int(block->labels[0], &out->id) && out->id > 0, block, NULL,
                   "a \"cell\" block's label must be that cell's id, a positive number");
    GUARD(read_addresses(block, &out->addresses));
    GUARD(read_key(block, "shared_key", &out->keys));
    GUARD(read_key(block, "other_shared_key", &out->keys));
    GUARD(section_string(block, "tls_ca_cert", &out->trust.ca_file));
    GUARD(section_strings(block, "tls_server_name", &out->trust.server_names));
    return section_finish(block, is_tls_key);
}

Result config_read_cells(Section *top, CellsConfig *cells)
{
    int64_t id = INT64_MIN;
    GUARD(section_int(top, "cell_id", &id));
    SECTION_ENSURE(id > 0 || id == INT64_MIN, top, "cell_id", "\"cell_id\" must be positive");
    cells->id = id > 0 ? id : cells->id;

    Sections blocks;
    GUARD(section_blocks(top, "cell", 1, &blocks));
    PeerConfig *all = ARENA_ARRAY(top->arena, PeerConfig, cells->peer_count + blocks.count);
    ENSURE_ALLOCATED(all);
    for (size_t i = 0; i < cells->peer_count; i++)
        all[i] = cells->peers[i];
    cells->peers = all;
    for (size_t i = 0; i < blocks.count; i++, cells->peer_count++) {
        PeerConfig *peer = &all[cells->peer_count];
        GUARD(read_peer(&blocks.items[i], peer));
        SECTION_ENSURE(config_find_peer(cells, peer->id) == NULL, &blocks.items[i], NULL,
                       "another \"cell\" block has this id too");
    }
    return OK;
}

Result config_check_cells(const CellsConfig *cells)
{
    ENSURE(cells->id > 0 || cells->peer_count == 0, ERR_INVALID, "\"cell\" blocks need a \"cell_id\"");
    ENSURE(config_find_peer(cells, cells->id) == NULL, ERR_INVALID, "a \"cell\" block has this cluster's own id");
    return OK;
}
