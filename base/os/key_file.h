/* Files whose bytes are a key, and that an editor, a shell or Git may have saved again since the key was first used.
 *
 * Such a key may be raw bytes, and what is under it already must still open, so no one form can be made the right one.
 * A writer uses the bytes as they are, and a reader tries each form. */
#pragma once

#include "base/strlist.h"

/* The bytes themselves, and then, each once, the forms that they may have had or may have elsewhere: in UTF-8 or
 * UTF-16, with or without a byte-order mark, with LF or CRLF, and with or without a last line end. There are fewer than
 * 100. */
StrList key_file_forms(Arena *arena, Str bytes);

/* The same for decoded text of which the last line end is not part: a passphrase. There are at most four. */
StrList key_file_text_forms(Arena *arena, Str text);

/* Why no form may be the original, worded to follow the file's name; or NULL if nothing suggests that. */
const char *key_file_damage(Arena *arena, Str bytes);
