/* The stored form of namespaces. For api/tenancy/namespace_lookup.c and server/tenancy/namespace_changes.c. */
#pragma once

#include "api/records/areas.h"

#define ROOT_RECORD STR("root")

extern const RecordType NAMESPACE_RECORD;
extern const char *const NAMESPACE_STAGE_NAMES[];

/* The root's record holds its hash key, so it is itself found under a fixed one. */
static inline View root_record_view(Txn *txn)
{
    static const uint8_t FIXED_KEY[NAME_HASH_KEY_SIZE];
    static const Namespace BEFORE_ROOT = {.hash_key = FIXED_KEY};
    return view_of_area(txn, &BEFORE_ROOT, AREA_NAMESPACES);
}

static inline View children_view(Txn *txn, const Namespace *parent)
{
    return (View){.txn = txn, .ns = parent, .area = AREA_NAMESPACES, .prefix = STR("children/")};
}

static inline View id_index_view(Txn *txn, const Namespace *root)
{
    return (View){.txn = txn, .ns = root, .area = AREA_NAMESPACES, .prefix = STR("ids/")};
}
