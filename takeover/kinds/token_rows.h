/* Reading OpenBao's rows of a service token. The kinds for tokens, leases and cubbyholes share this. */
#pragma once

#include "auth/token_entry.h"
#include "takeover/kinds/kind.h"

#define TOKEN_ROWS "sys/token/id/"
#define TOKEN_SALT_ROW "sys/token/salt"
#define LEASE_ROWS "sys/expire/id/"
#define ENVELOPE_KEY_ROW "core/index-header-hmac-key"

typedef struct {
    Item ns;  /* the token's namespace. If that is gone, it has no scope and all the rest is empty */
    Str text; /* the token itself */
    Str hash; /* what OpenBao names its rows by */
    Str name; /* what Coffer names its record by */
    Str lease_id;
    const Json *entry; /* NULL if there is no such token */
    const Json *lease; /* NULL if it has none */
} TokenRows;

/* Reads the rows of a token of the item's namespace, or of one above it. */
RESULT token_rows_read(const Item *item, Str text, TokenRows *out);
/* The same for a token whose entry has been read already. */
RESULT token_rows_of_entry(const Item *item, const Json *entry, TokenRows *out);

/* The name that a namespace's token store gives to the row of a token, an accessor or a lease id. */
RESULT token_rows_hash(const Item *ns, Str text, Str *out);

/* What becomes of a token. One that has ended has neither of the first two. */
typedef struct {
    Token *token;
    const char *obstacle; /* why it cannot be carried */
    Str obstacle_path;    /* the lease id of the token that has the obstacle: itself or an ancestor */
} ConvertedToken;

RESULT token_rows_convert(const TokenRows *rows, ConvertedToken *out);

/* The folder of a token's entries in a cubbyhole mount, without a slash. */
RESULT token_rows_cubbyhole(const Item *mount, const TokenRows *rows, Str *out);

/* Each finds a token of the item's namespace or of one above it, and clears `out->entry` if there is none. The first
 * search of a namespace reads all its tokens. */
RESULT token_rows_by_cubbyhole(const Item *mount, Str folder, TokenRows *out);
RESULT token_rows_by_name(const Item *item, NamespaceId ns, Str name, TokenRows *out);
