/* Writes what has changed in Coffer into OpenBao's rows, within the source's transaction. Every row is compared with
 * Coffer's records, so it does not matter how they came to differ. What was skipped at the takeover is left alone. */
#pragma once

#include "takeover/scope.h"

RESULT hand_back(Scope *root);
