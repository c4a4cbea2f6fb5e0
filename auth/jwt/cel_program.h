/* What a CEL role's program is given, what it may build, and the login that its result stands for. */
#pragma once

#include "api/routes/request.h"
#include "policy/cel/cel.h"

/* The inputs `claims`, `now` and `operation`, and the message `pb.Auth` with its parts. */
extern const CelEnvironment LOGIN_ENVIRONMENT;

/* Runs a program of that environment on a verified token's claims. Fails with ERR_INVALID. */
RESULT login_program_run(const Request *request, const CelProgram *program, const Json *claims, CelValue *out);

bool login_program_grants(CelValue result);

/* The login for a result that grants one. It borrows from the result. Fails with ERR_INVALID. */
RESULT login_program_convert(Arena *arena, CelValue result, Login *out);
