/* The stored record of an entity or a group. */
#pragma once

#include "auth/identity/records.h"

/* Decodes to a Principal. */
extern const RecordType PRINCIPAL_RECORD;

const Json *principal_to_document(Arena *arena, const Principal *principal);
