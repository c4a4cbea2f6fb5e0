/* Which web origins may call the API: one record in the root namespace. */
#pragma once

#include "api/records/txn.h"

/* `allowed_origins`, `allowed_headers` and `allow_credentials`; NULL while CORS is off. */
RESULT cors_read(Txn *txn, const Json **out);

/* NULL turns CORS off. */
RESULT cors_write(Txn *txn, const Json *settings);
