/* Entities, groups and aliases as the API shows them. */
#pragma once

#include "auth/identity/records.h"

/* Answers with the whole of a principal. NULL leaves the response empty. */
RESULT present_principal(const Request *request, const Principal *principal, Response *response);

/* Answers with the alias that the field `id` names, if there is one. */
RESULT present_alias(const Request *request, PrincipalKind kind, Response *response);

/* Each answers a list. */
RESULT present_ids(const Request *request, PrincipalKind kind, Response *response);
RESULT present_names(const Request *request, PrincipalKind kind, Response *response);
RESULT present_alias_ids(const Request *request, PrincipalKind kind, Response *response);
