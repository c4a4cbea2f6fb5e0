#include "storage/format_version.h"

#include "storage/keyspace.h"

Result format_check(Row row)
{
    if (!row.present || str_is(row.value, STORAGE_FORMAT) || str_is(row.value, STORAGE_FORMAT_TAKEN_OVER))
        return OK;
    int64_t version = 0;
    ENSURE(str_to_int(row.value, &version), ERR_INTERNAL, "the version of the storage format is damaged");
    return FAIL(ERR_INTERNAL,
                "the storage has format %lld, and this version of Coffer reads formats up to " STORAGE_FORMAT_TAKEN_OVER
                ": run a newer one",
                (long long)version);
}
