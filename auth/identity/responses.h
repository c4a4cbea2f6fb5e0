/* Entities, groups and aliases as the API shows them. */
#pragma once

#include "auth/identity/records.h"

/* Answers with the whole of a principal. NULL leaves the response empty. */
RESULT describe_principal(const Request *request, const Principal *principal, Response *response);

/* Answers with the alias that the field `id` names, if there is one. */
RESULT describe_alias(const Request *request, PrincipalKind kind, Response *response);

/* Each answers a list. */
RESULT describe_ids(const Request *request, PrincipalKind kind, Response *response);
RESULT describe_names(const Request *request, PrincipalKind kind, Response *response);
RESULT describe_alias_ids(const Request *request, PrincipalKind kind, Response *response);
