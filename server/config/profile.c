#include "server/config/profile.h"

#include <ctype.h>

#include "base/strmap.h"

static bool is_name(Str name)
{
    for (size_t i = 0; i < name.len; i++) {
        const unsigned char byte = (unsigned char)name.ptr[i];
        if (!isalpha(byte) && byte != '_' && (i == 0 || (!isdigit(byte) && byte != '-')))
            return false;
    }
    return name.len > 0;
}

static RESULT claim_name(Section *block, StrMap *taken)
{
    GUARD(section_string(block, "type", &block->labels[0]));
    const Str name = block->labels[0];
    SECTION_ENSURE(is_name(name), block, NULL, "a name must match ^[A-Za-z_][A-Za-z0-9_-]*$");
    SECTION_ENSURE(strmap_get(taken, name) == NULL, block, NULL, "duplicate name \"%s\"", name.ptr);
    return strmap_put(block->arena, taken, name, block);
}

/* A self-initialisation runs only once, so a step, or a step's data or condition, that is lost to a misspelling could
 * never be made up for. An unknown key is taken for one if it is a block, or starts like `request`, `data`, `when` or
 * `token`. */
static bool is_misspelt(Str key, const HclValue *value)
{
    return value->kind == JSON_OBJECT || str_starts(key, STR("req")) || str_starts(key, STR("dat")) ||
           str_starts(key, STR("wh")) || str_starts(key, STR("tok"));
}

static RESULT read_request(Section *block, IsUnsafeToIgnore is_unsafe, ProfileRequest *out)
{
    static const char *const KEYS[] = {"operation", "path", "token", "data", "headers", "allow_failure", "when"};
    const Json *body = hcl_decode(block->arena, block->body);
    Json *written = json_new_object(block->arena);
    for (size_t i = 0; i < COUNT_OF(KEYS); i++) {
        section_take(block, KEYS[i]);
        JSON_EACH_MEMBER (member, body)
            if (str_eq_fold(member->key, str_of(KEYS[i])))
                json_set(written, KEYS[i], member->value);
    }
    GUARD(section_finish(block, is_unsafe));
    SECTION_ENSURE(json_kind(json_get(written, "operation")) != JSON_NULL &&
                       json_kind(json_get(written, "path")) != JSON_NULL,
                   block, NULL, "a request needs an \"operation\" and a \"path\"");
    *out = (ProfileRequest){block->labels[0], section_where(block, NULL), written};
    return OK;
}

static RESULT read_group(Section *block, IsUnsafeToIgnore is_unsafe, ProfileGroup *out)
{
    Sections blocks;
    GUARD(section_blocks(block, "request", 1, &blocks));
    ProfileRequest *requests = ARENA_ARRAY(block->arena, ProfileRequest, blocks.count);
    GUARD(arena_check(block->arena));
    StrMap taken = {0};
    for (size_t i = 0; i < blocks.count; i++) {
        GUARD(claim_name(&blocks.items[i], &taken));
        GUARD(read_request(&blocks.items[i], is_unsafe, &requests[i]));
    }
    const Json *when = hcl_decode(block->arena, section_take(block, "when"));
    *out = (ProfileGroup){block->labels[0], section_where(block, NULL), when, requests, blocks.count};
    return section_finish(block, is_unsafe);
}

RESULT profile_read(Section *top, const char *group_key, Profile *profile)
{
    Sections blocks;
    GUARD(section_blocks(top, group_key, 1, &blocks));
    profile->group_key = group_key;
    /* A workflow's author would see no warning. */
    const IsUnsafeToIgnore is_unsafe = strcmp(group_key, "initialize") == 0 ? is_misspelt : section_any_key;
    StrMap taken = {0};
    for (size_t i = 0; i < profile->group_count; i++)
        GUARD(strmap_put(top->arena, &taken, profile->groups[i].name, profile));

    for (size_t i = 0; i < blocks.count; i++) {
        GUARD(claim_name(&blocks.items[i], &taken));
        ProfileGroup *groups =
            arena_grow(top->arena, profile->groups, profile->group_count, &profile->capacity, sizeof *groups);
        ENSURE_ALLOCATED(groups);
        profile->groups = groups;
        GUARD(read_group(&blocks.items[i], is_unsafe, &groups[profile->group_count++]));
    }
    return OK;
}
