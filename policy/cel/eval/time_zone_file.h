/* One time zone, in the format of tzdata's files (RFC 8536). */
#pragma once

#include "base/str.h"

typedef struct {
    Str times;        /* of the transitions */
    Str type_indexes; /* one for each */
    Str types;
    Str rule; /* for the time after the last, in the form of POSIX's TZ variable */
} ZoneFile;

/* `out` borrows the bytes. False if they are no such file. */
MUST_USE bool zone_file_read(Str bytes, ZoneFile *out);

/* The seconds by which the zone's clocks are ahead of UTC at that time. False if the file is damaged. */
MUST_USE bool zone_file_offset(const ZoneFile *zone, int64_t seconds, int32_t *out);
