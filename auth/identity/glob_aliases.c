/* Globs are indexed by their stem, the text before the first `*`. The mount's own record counts them by the stem's
 * length, so a login looks up each name's beginning at just those lengths. */
#include "auth/identity/glob_aliases.h"

#include "api/tenancy/mount_lookup.h"
#include "api/tenancy/mount_records.h"
#include "base/encoding.h"
#include "base/json/numbers.h"

#define STEM_LENGTHS "group_glob_lengths"
#define MAX_STEM_BYTES 64 /* decides what is stored: never change it */
#define MAX_GLOB_BYTES 512
#define MAX_GLOBS_OF_A_STEM 1000

static Str record_of_stem(Arena *arena, Str mount_accessor, Str stem)
{
    return str_format(arena, "group-globs/%.*s-%.*s", STR_ARG(mount_accessor), STR_ARG(hex_encode(arena, stem)));
}

static void set_or_remove(Json *object, Str key, const Json *value)
{
    if (value != NULL)
        json_set_key(object, key, value);
    else
        json_remove(object, key);
}

static RESULT count_stem(View view, Str mount_accessor, size_t length, int64_t change)
{
    Arena *arena = txn_arena(view.txn);
    const Mount *mount = NULL;
    GUARD(mount_by_accessor(view.txn, view.ns, mount_accessor, &mount));
    if (mount == NULL)
        return OK;
    Json *lengths = json_copy_object(arena, json_get(mount->settings, STEM_LENGTHS));
    const Str key = str_format(arena, "%zu", length);
    const int64_t count = json_as_int_within(json_get_key(lengths, key), 0, JSON_MAX_COUNT) + change;
    set_or_remove(lengths, key, count > 0 ? json_new_int(arena, count) : NULL);
    Json *settings = json_copy_object(arena, mount->settings);
    set_or_remove(settings, STR(STEM_LENGTHS), json_count(lengths) > 0 ? lengths : NULL);
    return mount_update(view.txn, view.ns, mount, settings);
}

static RESULT index_glob(View view, const Principal *group, bool adds)
{
    Arena *arena = txn_arena(view.txn);
    const Alias *alias = group->aliases;
    const Str glob = str_lower(arena, alias->name);
    const Str stem = str_slice(str_slice(glob, 0, str_find_byte(glob, '*')), 0, MAX_STEM_BYTES);
    const Str record = record_of_stem(arena, alias->mount_accessor, stem);
    const Json *stored = NULL;
    GUARD(VIEW_GET(view, &FLAT_JSON_RECORD, record, &stored));
    ENSURE(!adds || alias->name.len <= MAX_GLOB_BYTES, ERR_INVALID, "a glob may have at most %d bytes", MAX_GLOB_BYTES);
    ENSURE(!adds || json_count(stored) < MAX_GLOBS_OF_A_STEM, ERR_INVALID,
           "at most %d globs of a mount may begin with the same text", MAX_GLOBS_OF_A_STEM);

    Json *globs = json_copy_object(arena, stored);
    set_or_remove(globs, group->id, adds ? json_new_str(arena, glob) : NULL);
    GUARD(json_count(globs) > 0 ? view_put(view, &FLAT_JSON_RECORD, record, globs)
                                : view_delete(view, &FLAT_JSON_RECORD, record));
    return count_stem(view, alias->mount_accessor, stem.len, adds ? 1 : -1);
}

static const Alias *glob_of(const Principal *group)
{
    return group != NULL && group->alias_count > 0 && group->aliases->is_glob ? group->aliases : NULL;
}

Result globs_update(View view, const Principal *before, const Principal *after)
{
    const Alias *old = glob_of(before);
    const Alias *new = glob_of(after);
    if (old != NULL && new != NULL && str_eq(old->name, new->name) && str_eq(old->mount_accessor, new->mount_accessor))
        return OK;
    if (old != NULL)
        GUARD(index_glob(view, before, false));
    return new != NULL ? index_glob(view, after, true) : OK;
}

static RESULT match_stem(View view, const Mount *mount, Str name, size_t length, StrList *group_ids)
{
    Arena *arena = txn_arena(view.txn);
    const Json *globs = NULL;
    GUARD(
        VIEW_GET(view, &FLAT_JSON_RECORD, record_of_stem(arena, mount->accessor, str_slice(name, 0, length)), &globs));
    JSON_EACH_MEMBER (glob, globs) {
        if (str_glob(json_as_str(glob->value), name))
            strlist_add(arena, group_ids, glob->key);
    }
    return OK;
}

Result globs_find_groups(View view, const Mount *mount, StrList names, StrList *group_ids)
{
    const Json *lengths = names.count > 0 ? json_get(mount->settings, STEM_LENGTHS) : NULL;
    for (size_t i = 0; lengths != NULL && i < names.count; i++) {
        const Str name = str_lower(txn_arena(view.txn), names.items[i]);
        JSON_EACH_MEMBER (counted, lengths) {
            int64_t length = 0;
            if (str_to_int(counted->key, &length) && (size_t)length <= name.len)
                GUARD(match_stem(view, mount, name, (size_t)length, group_ids));
        }
    }
    return OK;
}
