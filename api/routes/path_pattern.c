#include "api/routes/path_pattern.h"

PatternPiece pattern_next(Str *pattern)
{
    PatternPiece piece = {.name = STR_EMPTY};
    if (!str_cut(*pattern, '{', &piece.literal, pattern))
        return piece;
    Str inside;
    (void)str_cut(*pattern, '}', &inside, pattern);
    piece.name = str_without_suffix(str_without_suffix(inside, STR("...")), STR("*"));
    if (str_ends(inside, STR("*")))
        piece.kind = CAPTURE_REST;
    else
        piece.kind = str_ends(inside, STR("...")) ? CAPTURE_SEGMENTS : CAPTURE_SEGMENT;
    return piece;
}
