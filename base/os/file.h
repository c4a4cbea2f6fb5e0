/* Whole files. What is read is in the arena, followed by a NUL that `len` leaves out. Messages name the path. */
#pragma once

#include <sys/types.h>

#include "base/str.h"

/* Ample for a key, a certificate chain or a configuration file. */
#define FILE_DEFAULT_LIMIT ((size_t)16 << 20)

/* The bytes as they are. Fails with ERR_NOT_FOUND, ERR_TOO_LARGE past `limit`, or ERR_INVALID. */
RESULT file_read(Arena *arena, Str path, size_t limit, Str *out);

/* The same from a descriptor that stays open, such as standard input. Messages call it `name`. */
RESULT file_read_descriptor(Arena *arena, int descriptor, const char *name, size_t limit, Str *out);

/* Text as editors and shells save it: a byte-order mark is dropped, and UTF-16 that has one becomes UTF-8. Line ends
 * stay. Fails with ERR_INVALID, naming `name` and the cause, on any other wide encoding. `out` may be part of `bytes`.
 */
RESULT file_decode_text(Arena *arena, Str name, Str bytes, Str *out);

/* The file as decoded text. */
RESULT file_read_text(Arena *arena, Str path, size_t limit, Str *out);

/* The same for certificates and keys. Lines that end in CR alone, which OpenSSL would not take, come to end in LF. */
RESULT file_read_pem(Arena *arena, Str path, Str *out);

/* The same for all files of a folder, one after the other. Folders within it are passed over. */
RESULT file_read_pem_folder(Arena *arena, Str path, Str *out);

/* Decoded text without white space at either end: for a file that holds one token or password. */
RESULT file_read_value(Arena *arena, Str path, Str *out);

/* Whether `value` starts with `file://`, `env://` or `string://`. */
bool file_is_reference(Str value);
/* Whether it starts with one of the first two, and so stands for something that may be missing. */
bool file_is_external(Str value);

/* What a configured value stands for: the bytes of `file://PATH` or the variable `env://NAME`, neither trimmed, the
 * rest of `string://TEXT`, or else the value itself. An unset variable is a failure. */
RESULT file_resolve_reference(Arena *arena, Str value, Str *out);

/* The same as decoded text, without white space at either end. */
RESULT file_resolve_value(Arena *arena, Str value, Str *out);

/* Fails if the path leads to a device, a pipe or the like, which a rename would replace. */
RESULT file_check_replaceable(const char *path);

/* Replaces the file in one step, so that a reader, even after a crash, sees all of the old contents or all of the new.
 */
RESULT file_write(Arena *arena, Str path, Str contents, mode_t mode);
