/* Follows a chunked body byte by byte, by the grammar of RFC 9112, section 7.1. It keeps none of the bytes. */
#pragma once

#include "base/str.h"

/* The most bytes of a chunk's size with its extensions, and of all the trailers together. */
#define CHUNKS_MAX_LINE 4096

/* Starts as zeroes. */
typedef struct {
    uint8_t state;
    uint16_t line_length;
    uint64_t size; /* of the chunk; inside its data, what is left of it */
} Chunks;

/* Takes the next bytes, and returns how many of them are a valid part of the body. If that is not all, the body has
 * either ended or is malformed. */
size_t chunks_check(Chunks *chunks, Str bytes);

bool chunks_have_ended(const Chunks *chunks);

/* What is wrong, once chunks_check has stopped short of the body's end. */
const char *chunks_fault(const Chunks *chunks);
