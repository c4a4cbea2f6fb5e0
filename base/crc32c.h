/* The Castagnoli checksum of RFC 3720. No branch or lookup depends on the bytes, which may be a key. */
#pragma once

#include "base/str.h"

#define CRC32C_POLYNOMIAL 0x82f63b78U

static inline uint32_t crc32c(Str bytes)
{
    uint32_t crc = UINT32_MAX;
    for (size_t i = 0; i < bytes.len; i++) {
        crc ^= (uint8_t)bytes.ptr[i];
        for (int bit = 0; bit < 8; bit++)
            crc = (crc >> 1) ^ (CRC32C_POLYNOMIAL & (0U - (crc & 1)));
    }
    return ~crc;
}
