/* Time zones, from the system's tzdata. The C library can only be asked about the process's own zone. */
#include <ctype.h>
#include <stdatomic.h>

#include "base/os/file.h"
#include "policy/cel/eval/time.h"
#include "policy/cel/eval/time_zone_file.h"

#define ZONE_DIRECTORY "/usr/share/zoneinfo/"
#define MAX_NAME_LENGTH 64
#define MAX_FILE_SIZE 65536
#define MAX_KEPT_ZONES 1024 /* tzdata has about 600 */
#define LOAD_STEPS 5000
#define RULE_STEPS 50

typedef struct Zone Zone;

struct Zone {
    const Zone *next;
    size_t number; /* of zones from this one on */
    Arena *arena;  /* holds the zone, for good */
    Str name;
    ZoneFile file;
};

/* Zones are only ever added, so readers need no lock. */
static _Atomic(const Zone *) kept_zones;

/* Every part starts with a capital and none holds a dot, so a name cannot leave the directory or reach `localtime`. */
static bool is_zone_name(Str name)
{
    for (size_t i = 0; i < name.len; i++) {
        const unsigned char byte = (unsigned char)name.ptr[i];
        const bool starts_part = i == 0 || name.ptr[i - 1] == '/';
        if (starts_part ? !isupper(byte) : !isalnum(byte) && !str_has_byte(STR("/_+-"), (char)byte))
            return false;
    }
    return name.len > 0 && name.len <= MAX_NAME_LENGTH;
}

static const Zone *load_zone(Str name)
{
    SCOPED(arena_free) Arena *arena = arena_new(sizeof(Zone) + 256);
    Zone *zone = arena != NULL ? ARENA_NEW(arena, Zone) : NULL;
    Str file;
    if (zone == NULL || failed(file_read(arena, str_concat(arena, STR(ZONE_DIRECTORY), name), MAX_FILE_SIZE, &file)))
        return NULL;
    if (!zone_file_read(file, &zone->file))
        return NULL;
    zone->name = str_copy(arena, name);
    zone->arena = arena;

    zone->next = atomic_load(&kept_zones);
    do {
        zone->number = zone->next != NULL ? zone->next->number + 1 : 1;
        if (zone->number > MAX_KEPT_ZONES)
            return NULL;
    } while (!atomic_compare_exchange_weak(&kept_zones, &zone->next, zone));
    arena = NULL;
    return zone;
}

static const Zone *find_zone(Run *run, Str name)
{
    const Zone *zone = atomic_load(&kept_zones);
    if (!is_zone_name(name) || !cel_spend(run, zone != NULL ? zone->number / 4 : 0))
        return NULL;
    while (zone != NULL && !str_eq(zone->name, name))
        zone = zone->next;
    return zone != NULL || !cel_spend(run, LOAD_STEPS) ? zone : load_zone(name);
}

bool cel_zone_offset(Run *run, Str name, int64_t seconds, int32_t *out)
{
    const Zone *zone = find_zone(run, name);
    return zone != NULL && cel_spend(run, RULE_STEPS) && zone_file_offset(&zone->file, seconds, out);
}
