/* A namespace's record in OpenBao, and in Coffer, where it keeps its id and its uuid. Namespaces are no Kind: they are
 * the kinds' scopes. Every item here is the parent's. */
#pragma once

#include "takeover/kinds/kind.h"

/* Fails, saying why, unless Coffer can have the namespace, whose record is filed under this uuid and parent. */
RESULT namespace_record_check(const Json *record, Str uuid, Str parent_path, NamespaceId *id);

/* Coffer's namespace for the record, or NULL. */
RESULT namespace_find_converted(const Item *parent, const Json *record, const Namespace **out);

/* Makes the namespace, in place of any other of its name, or brings its record up to date. A new sealable one has no
 * keys yet. */
RESULT namespace_convert(const Item *parent, const Json *record, bool is_sealable, const Namespace **out, bool *is_new);
RESULT namespace_verify(const Item *parent, const Json *record);

/* Unlinks it and all below it. The server sweeps their rows once it runs, and revokes nothing: OpenBao has. */
RESULT namespace_remove(Txn *txn, const Namespace *ns);

/* The record for Coffer's namespace. `before` is the one that it had, or NULL. It reports what OpenBao lacks. */
RESULT namespace_to_record(const Item *parent, const Namespace *ns, const Json *before, const Json **out);
