#include <sys/mman.h>
#include <unistd.h>

#include "base/encoding.h"
#include "base/os/file.h"
#include "storage/postgres/client/client_files.h"
#include "storage/postgres/client/connection.h"
#include "storage/postgres/client/connection_string.h"
#include "storage/postgres/client/conninfo.h"
#include "tests/unit/checks.h"

/* What libpq makes of one option of the string. */
static Str seen_by_libpq(Arena *arena, Str text, const char *name)
{
    Json *settings = NULL;
    Str conninfo;
    assert_ok(postgres_url_parse(arena, text, &settings));
    assert_ok(conninfo_write(arena, settings, &conninfo));
    SCOPED(PQconninfoFree) PQconninfoOption *options = PQconninfoParse(conninfo.ptr, NULL);
    cr_assert_not_null(options);
    const PQconninfoOption *option = options;
    while (strcmp(option->keyword, name) != 0)
        option++;
    return str_copy(arena, str_of(option->val));
}

Test(connection_string, hosts_get_their_ports)
{
    static const char *const CASES[][3] = {
        {"postgres://a,b:1/d", "a,b", "1"},         {"postgres://a:1,b/d", "a,b", "1,"},
        {"postgres://a:1,b,c:3", "a,b,c", "1,3,1"}, {"postgres://[::1]:1,[fe80::1%25lo]:2/d", "::1,fe80::1%lo", "1,2"},
        {"postgres://::1/d?port=2", "::1", "2"},    {"postgres://%2Frun%2Fa:1", "/run/a", "1"},
        {"host=a,b port=1,2,3", "a,b", "1,2"},
    };
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        assert_str(seen_by_libpq(arena, str_of(CASES[i][0]), "host"), CASES[i][1]);
        assert_str(seen_by_libpq(arena, str_of(CASES[i][0]), "port"), CASES[i][2]);
    }
}

Test(connection_string, each_host_gets_its_entry_of_the_password_file)
{
    /* The string, the file, and the copy that libpq reads. */
    static const char *const CASES[][3] = {
        {"postgres://u@a:1,b/d", "a:1:*:*:A\nb:1:*:*:wrong\nb:5432:*:*:B\n", "b:5432:*:*:B\n*:*:*:*:A\n"},
        {"postgres://u@a,b:1/d", "a:1:*:*:A\nb:5432:*:*:wrong\nb:1:*:*:B\n", "b:1:*:*:B\n*:*:*:*:A\n"},
        {"host=/run/a user=u", "/run/b:*:*:*:wrong\n/run/a:5432:u:u:A\n", "*:*:*:*:A\n"},
        {"host=/run/a user=u", "/run/a:*:*:*:wrong\nlocalhost:*:*:*:A\n", "*:*:*:*:A\n"},
    };
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        const int file = memfd_create("passwords", MFD_CLOEXEC);
        cr_assert_eq(write(file, CASES[i][1], strlen(CASES[i][1])), (ssize_t)strlen(CASES[i][1]));
        Json *settings = NULL;
        Str copy;
        assert_ok(postgres_url_parse(arena, str_of(CASES[i][0]), &settings));
        json_set_str(settings, "passfile", str_format(arena, "/proc/self/fd/%d", file));
        assert_ok(password_file_copy(arena, settings));
        assert_ok(file_read(arena, json_get_str(settings, "passfile"), FILE_DEFAULT_LIMIT, &copy));
        assert_str(copy, CASES[i][2]);
        close(file);
    }
}

Test(connection_string, what_would_make_a_login_less_safe_is_never_passed_over)
{
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    Json *settings = NULL;
    assert_str(seen_by_libpq(arena, STR("postgres://a?ssl=true"), "sslmode"), "require");
    assert_str(seen_by_libpq(arena, STR("host=a sslnegotiation=direct"), "sslmode"), "require");
    assert_str(seen_by_libpq(arena, STR("postgres://a?sslmode=require;b=c"), "sslmode"), "require;b=c");
    assert_fails(postgres_url_parse(arena, STR("postgres://a?sslmode=require%"), &settings), ERR_INVALID);
}

Test(connection_string, no_piece_of_a_badly_written_password_is_quoted)
{
    static const char *const CASES[] = {
        "postgres://u:a/MARKER@h/d", "postgres://u:a@b/MARKER@h/d", "postgres://u:MARKER%zz@h",
        "postgres://u:MARKER",       "password=a MARKER host=h",    "password='MARKER host=h",
        "mysql://u:MARKER@h/d?a=b",  "postgres://u:MARKER%00@h",
    };
    SCOPED(arena_free) Arena *arena = arena_new(4096);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        Json *settings = NULL;
        assert_fails(postgres_url_parse(arena, str_of(CASES[i]), &settings), ERR_INVALID);
        cr_assert_null(strstr(error_message(), "MARKER"));
    }
}

Test(connection_string, any_password_reaches_libpq_whole_in_every_form)
{
    static const char BYTES[] = "a1 \t\n'\"\\%+&;=#?/@:,[]\xff";
    uint64_t seed = 1;
    for (int round = 0; round < 500; round++) {
        SCOPED(arena_free) Arena *arena = arena_new(4096);
        Buf password = buf_new(arena);
        Buf quoted = buf_new(arena);
        for (uint64_t left = 1 + draw(&seed, 8); left > 0; left--) {
            const char byte = BYTES[draw(&seed, sizeof BYTES - 1)];
            buf_add_byte(&password, byte);
            buf_format(&quoted, "%s%c", byte == '\'' || byte == '\\' ? "\\" : "", byte);
        }
        const Str encoded = url_encode(arena, buf_str(&password));
        const Str forms[] = {
            str_format(arena, "postgres://u:%.*s@h/d", STR_ARG(encoded)),
            str_format(arena, "postgres://u@h?password=%.*s&database=d", STR_ARG(encoded)),
            str_format(arena, "password='%s' database=d", buf_str(&quoted).ptr),
        };
        for (size_t i = 0; i < COUNT_OF(forms); i++) {
            assert_str(seen_by_libpq(arena, forms[i], "password"), buf_str(&password).ptr);
            assert_str(seen_by_libpq(arena, forms[i], "dbname"), "d");
        }
    }
}
