/* Paths that name the caller: `secret/{{identity.entity.name}}/notes`. */
#pragma once

#include "policy/path_matcher.h"

/* What a policy lets a value bring into its paths. */
typedef struct {
    bool slashes;
    bool wildcards;
} TemplateAllowance;

/* Sets `out` to whether the path has placeholders. Fails with ERR_INVALID if their braces do not pair up. */
RESULT template_check(Str path, bool *out);

/* Fills in a checked path. `found` is false if a placeholder names something that the identity lacks. Fails with
 * ERR_DENIED if a value holds what `allowance` does not let through. */
RESULT template_fill_path(Arena *arena, Str path, const Identity *identity, TemplateAllowance allowance, Str *out,
                          bool *found);

/* A pattern that matches whatever the checked path can match for any caller. */
Pattern template_widen(Arena *arena, Str path, TemplateAllowance allowance);

/* Whether some values of its placeholders could make the checked path match `target`. */
bool template_may_match(Arena *arena, Str path, TemplateAllowance allowance, Str target);
