/* The first pass: walks OpenBao's namespaces from the top, and converts all that they hold. */
#pragma once

#include "takeover/scope.h"

/* How far a takeover has come. It is stored as the row of the format, with each flush. */
#define STAGE_STARTING STR(FORMAT_TAKEOVER "starting")
#define STAGE_COPYING STR(FORMAT_TAKEOVER "copying ") /* and the id of the namespace that may be incomplete */
#define STAGE_COPIED STR(FORMAT_TAKEOVER "copied")
#define STAGE_VERIFIED STR(FORMAT_TAKEOVER "verified")

/* Converts everything. After a run that was cut short, `interrupted` is the id that its stage names: that namespace is
 * done again, and the others that Coffer has are passed over. Otherwise it is empty. */
RESULT copy_all(Scope *root, Str interrupted);

/* Brings a child's record up to date, and if it is new to Coffer, converts it and all below it. */
RESULT copy_child(Scope *child, bool *is_new);

/* Makes Coffer's mounts those of OpenBao. Calls `is_new`, if that is not NULL, for each that Coffer lacked. */
RESULT copy_mounts(Scope *ns, Result (*is_new)(Scope *mount, void *context), void *context);

/* Each takes a row as it is stored. Removing takes the row's present value too. */
RESULT copy_convert_row(Scope *scope, const Kind *kind, Row row);
RESULT copy_remove_row(Scope *scope, const Kind *kind, Row row, Row now);
/* Reports the row, or notes it, if no kind claims it. The context is unused. */
RESULT copy_account_for_row(Scope *ns, Row row, void *context);

/* Finds a child in Coffer, and unseals it there if need be. */
RESULT copy_find_child(Scope *child, bool *is_found);
