/* The keys of both stores. Coffer gets a root key and a keyring of its own, under OpenBao's seal, unseal key and
 * recovery key, so that whatever opened OpenBao opens it. Shares are asked for when they are first needed. */
#pragma once

#include "takeover/scope.h"

/* Fills the `keys` of a namespace's scope. */
RESULT keys_open_openbao(Scope *ns);

/* Initialises Coffer's store, without a token. */
RESULT keys_create_server(Scope *root);
/* Unseals it by its stored seals. */
RESULT keys_open_server(Scope *root);
/* Takes up the recovery key and the settings for rotation, which OpenBao may have changed. */
RESULT keys_update_server(Scope *root);

/* The same for a sealable namespace. The item is its parent's. Opening one that is unsealed does nothing. */
RESULT keys_create_namespace(const Item *parent, const Namespace *ns, const Scope *scope);
RESULT keys_open_namespace(const Item *parent, const Namespace *ns, const Scope *scope);
