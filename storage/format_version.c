#include "storage/format_version.h"

#include "storage/keyspace.h"

bool format_is_of_takeover(Str format)
{
    return str_starts(format, STR(FORMAT_TAKEOVER));
}

bool format_is_in_use(Str format)
{
    return format.len > 0 && !format_is_of_takeover(format) && !str_is(format, FORMAT_HANDED_BACK);
}

Result format_check_for_server(Row row)
{
    ENSURE(!row.present || !format_is_of_takeover(row.value), ERR_UNAVAILABLE,
           "the takeover of OpenBao's data is not finished: if it is not running, run \"coffer operator takeover\"");
    ENSURE(!row.present || !str_is(row.value, FORMAT_HANDED_BACK), ERR_INVALID,
           "the data has been handed back, and is OpenBao's: \"coffer operator takeover\" takes it over again");
    return format_check(row);
}

Result format_check(Row row)
{
    if (row.value.len > 0 && !format_is_in_use(row.value))
        return OK;
    if (!row.present || str_is(row.value, STORAGE_FORMAT) || str_is(row.value, STORAGE_FORMAT_TAKEN_OVER))
        return OK;
    int64_t version = 0;
    ENSURE(str_to_int(row.value, &version), ERR_INTERNAL, "the version of the storage format is damaged");
    return FAIL(ERR_INTERNAL,
                "the storage has format %lld, and this version of Coffer reads formats up to " STORAGE_FORMAT_TAKEN_OVER
                ": run a newer one",
                (long long)version);
}
