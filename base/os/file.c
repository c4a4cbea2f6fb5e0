#include "base/os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/buf.h"
#include "base/crypto/crypto.h"
#include "base/os/descriptor.h"

static RESULT failure(const char *action, const char *path)
{
    return FAIL(errno == ENOENT ? ERR_NOT_FOUND : ERR_INVALID, "cannot %s %s: %s", action, path, strerror(errno));
}

static RESULT terminated_path(Arena *arena, Str path, const char **out)
{
    ENSURE(path.len > 0 && !str_has_byte(path, '\0'), ERR_INVALID, "a file's path is empty or holds a NUL byte");
    *out = str_copy(arena, path).ptr;
    return arena_check(arena);
}

/* Reads to the end rather than trust the size, which pipes and /proc do not report. */
RESULT file_read_descriptor(Arena *arena, int descriptor, const char *name, size_t limit, Str *out)
{
    Buf contents = buf_new(arena);
    char chunk[4096];
    ssize_t count = 0;
    size_t total = 0;
    while (total <= limit && (count = TEMP_FAILURE_RETRY(read(descriptor, chunk, sizeof chunk))) > 0) {
        buf_add(&contents, str_bytes(chunk, (size_t)count));
        total += (size_t)count;
    }
    const Result result = count < 0 ? failure("read", name) : OK;
    crypto_wipe(chunk, sizeof chunk);
    ENSURE(total <= limit, ERR_TOO_LARGE, "%s is larger than %zu bytes", name, limit);
    GUARD(result);
    *out = buf_str(&contents);
    return arena_check(arena);
}

RESULT file_read(Arena *arena, Str path, size_t limit, Str *out)
{
    const char *name = NULL;
    GUARD(terminated_path(arena, path, &name));
    const int descriptor = open(name, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (descriptor < 0)
        return failure("read", name);
    const Result result = file_read_descriptor(arena, descriptor, name, limit, out);
    close(descriptor);
    return result;
}

static uint32_t utf16_unit(Str bytes, size_t offset, bool is_big_endian)
{
    const uint8_t *pair = (const uint8_t *)bytes.ptr + offset;
    return (uint32_t)pair[!is_big_endian] << 8 | pair[is_big_endian];
}

static bool add_utf16(Buf *out, Str bytes, bool is_big_endian)
{
    for (size_t at = 0; at + 2 <= bytes.len; at += 2) {
        uint32_t code_point = utf16_unit(bytes, at, is_big_endian);
        if (code_point >= 0xd800 && code_point <= 0xdfff) {
            at += 2;
            const uint32_t low = at + 2 <= bytes.len ? utf16_unit(bytes, at, is_big_endian) : 0;
            if (code_point > 0xdbff || low < 0xdc00 || low > 0xdfff)
                return false;
            code_point = 0x10000 + ((code_point & 0x3ff) << 10) + (low & 0x3ff);
        }
        buf_add_code_point(out, code_point);
    }
    return bytes.len % 2 == 0;
}

/* Every text that is read here starts in ASCII, which UTF-16 and UTF-32 pad with NUL bytes. */
static bool starts_wide(Str text)
{
    return text.len >= 4 &&
           ((text.ptr[0] == '\0' && text.ptr[2] == '\0') || (text.ptr[1] == '\0' && text.ptr[3] == '\0'));
}

RESULT file_decode_text(Arena *arena, Str name, Str bytes, Str *out)
{
    ENSURE(!str_starts(bytes, STR("\xff\xfe\0\0")) && !str_starts(bytes, STR("\0\0\xfe\xff")), ERR_INVALID,
           "%.*s is UTF-32; save it as UTF-8", STR_ARG(name));
    const bool is_big_endian = str_starts(bytes, STR("\xfe\xff"));
    if (!is_big_endian && !str_starts(bytes, STR("\xff\xfe"))) {
        ENSURE(!starts_wide(bytes), ERR_INVALID, "%.*s seems to be UTF-16 without a byte-order mark; save it as UTF-8",
               STR_ARG(name));
        *out = str_without_prefix(bytes, STR("\xef\xbb\xbf"));
        return OK;
    }
    Buf text = buf_new(arena);
    ENSURE(add_utf16(&text, str_from(bytes, 2), is_big_endian), ERR_INVALID, "%.*s is malformed UTF-16", STR_ARG(name));
    *out = buf_str(&text);
    return arena_check(arena);
}

RESULT file_read_text(Arena *arena, Str path, size_t limit, Str *out)
{
    Str bytes;
    GUARD(file_read(arena, path, limit, &bytes));
    return file_decode_text(arena, path, bytes, out);
}

RESULT file_read_pem(Arena *arena, Str path, Str *out)
{
    GUARD(file_read_text(arena, path, FILE_DEFAULT_LIMIT, out));
    if (str_has_byte(*out, '\n'))
        return OK;
    char *text = (char *)out->ptr; /* nobody else has seen it */
    for (size_t i = 0; i < out->len; i++) {
        if (text[i] == '\r')
            text[i] = '\n';
    }
    return OK;
}

DEFINE_CLEANUP(glob_t, globfree)

RESULT file_read_pem_folder(Arena *arena, Str path, Str *out)
{
    glob_t found = {0};
    SCOPED(globfree) glob_t *files = &found;
    ENSURE(glob(str_concat(arena, path, STR("/*")).ptr, GLOB_MARK, NULL, files) == 0, ERR_INVALID,
           "%.*s is no folder with files in it", STR_ARG(path));
    Buf all = buf_new(arena);
    for (size_t i = 0; i < files->gl_pathc; i++) {
        Str pem = STR_EMPTY;
        if (!str_ends(str_of(files->gl_pathv[i]), STR("/")))
            GUARD(file_read_pem(arena, str_of(files->gl_pathv[i]), &pem));
        buf_format(&all, "%.*s\n", STR_ARG(pem));
    }
    *out = buf_str(&all);
    return arena_check(arena);
}

static RESULT decode_value(Arena *arena, Str name, Str bytes, Str *out)
{
    Str text;
    GUARD(file_decode_text(arena, name, bytes, &text));
    *out = str_copy(arena, str_trim(text));
    return arena_check(arena);
}

RESULT file_read_value(Arena *arena, Str path, Str *out)
{
    Str bytes;
    GUARD(file_read(arena, path, FILE_DEFAULT_LIMIT, &bytes));
    return decode_value(arena, path, bytes, out);
}

bool file_is_external(Str value)
{
    return str_starts(value, STR("file://")) || str_starts(value, STR("env://"));
}

bool file_is_reference(Str value)
{
    return file_is_external(value) || str_starts(value, STR("string://"));
}

RESULT file_resolve_reference(Arena *arena, Str value, Str *out)
{
    if (str_starts(value, STR("file://")))
        return file_read(arena, str_without_prefix(value, STR("file://")), FILE_DEFAULT_LIMIT, out);
    if (str_starts(value, STR("env://"))) {
        const Str name = str_copy(arena, str_without_prefix(value, STR("env://")));
        const char *variable = getenv(name.ptr);
        ENSURE(variable != NULL, ERR_NOT_FOUND, "the environment variable %s is not set", name.ptr);
        *out = str_copy(arena, str_of(variable));
    } else {
        *out = str_copy(arena, str_without_prefix(value, STR("string://")));
    }
    return arena_check(arena);
}

RESULT file_resolve_value(Arena *arena, Str value, Str *out)
{
    Str bytes;
    GUARD(file_resolve_reference(arena, value, &bytes));
    return decode_value(arena, str_starts(value, STR("file://")) ? value : STR("the value"), bytes, out);
}

RESULT file_check_replaceable(const char *path)
{
    struct stat status;
    ENSURE(stat(path, &status) != 0 || S_ISREG(status.st_mode), ERR_INVALID,
           "cannot write %s: it is not a regular file", path);
    return OK;
}

RESULT file_write(Arena *arena, Str path, Str contents, mode_t mode)
{
    const char *name = NULL;
    GUARD(terminated_path(arena, path, &name));
    GUARD(file_check_replaceable(name));
    char *draft = (char *)str_format(arena, "%s.XXXXXX", name).ptr;
    GUARD(arena_check(arena));
    const int descriptor = mkostemp(draft, O_CLOEXEC);
    if (descriptor < 0)
        return failure("write", name);

    const bool written = !failed(descriptor_write_all(descriptor, &contents, NO_DEADLINE)) &&
                         fchmod(descriptor, mode) == 0 && fsync(descriptor) == 0 && rename(draft, name) == 0;
    const Result result = written ? OK : failure("write", name);
    if (!written)
        unlink(draft);
    close(descriptor);
    return result;
}
