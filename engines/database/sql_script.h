/*
 * Splits an SQL script into statements. A semicolon does not end a statement inside a quotation, a comment, parentheses
 * or the body of a routine. Each function takes its result off the front of `rest`.
 */
#pragma once

#include "base/str.h"

/* The next statement with its semicolon; empty if there are only comments and white space before that. */
Str script_take_statement(Str *rest);

/* All statements up to and with the first that ends a transaction, or else the whole script. */
Str script_take_transaction(Str *rest);
