/* Requests that carry one item in their own fields, or many in `batch_input`. */
#pragma once

#include "api/routes/fields.h"

typedef struct {
    const Request *request;
    const Json *items; /* an array of objects */
    bool is_single;    /* its one item is the request's fields */
} Batch;

/* Does one item, and sets members in `result`. ERR_INVALID fails that item alone. */
typedef RESULT (*BatchStep)(const Batch *batch, const void *job, const Json *item, Json *result);

/* Checks the items' members against the route's fields of the same names. */
RESULT batch_open(const Request *request, const Field *item_fields, Batch *out);

/* Answers with the results. Unless `failures` is NULL, counts the items that failed. */
RESULT batch_run(const Batch *batch, BatchStep step, const void *job, Response *response, size_t *failures);

/* The bytes of a member in base64; none if it is absent. */
RESULT batch_bytes(Arena *arena, const Json *item, const char *name, Str *out);
/* The same, faster but not in constant time, for data that can be large. Never use it for a key of the engine. */
RESULT batch_bulk_bytes(Arena *arena, const Json *item, const char *name, Str *out);
