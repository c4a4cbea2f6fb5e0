/* The commands that call a server. The parts: the command line, split at spaces; what every file and standard input
 * hold; then the server's replies. Nothing that is printed may control the terminal. */
#include "cli/command_table.h"
#include "cli/run_command.h"

#include <fcntl.h>
#include <unistd.h>

#include "cli/namespace/namespace.h"
#include "tests/fuzz/fixture.h"
#include "tests/fuzz/replies.h"

MUTATE_AS_JSON

/* Run against a real server, whose replies make the seeds. Each may have its file after a `<`. */
static const char *const LINES[] = {
    "status",
    "secrets enable -path=kv -description=a -max-lease-ttl=1h kv-v2",
    "secrets enable -path=old -options=version=1 kv",
    "secrets tune -default-lease-ttl=1m old",
    "secrets list -detailed",
    "kv enable-versioning old",
    "kv put kv/a b=1 b=2 c=@file<text",
    "kv put -mount=kv -cas=1 a -<{\"b\":{\"c\":[1]}}",
    "kv patch -remove-data=b kv/a d=e",
    "kv patch -method=rw kv/a d=f",
    "kv get -version=2 kv/a",
    "kv get -field=d -format=json kv/a",
    "kv rollback -version=1 kv/a",
    "kv metadata put -custom-metadata=a=b kv/a",
    "kv metadata get kv/a",
    "kv list kv",
    "kv delete -versions=1,2 kv/a",
    "kv undelete -versions=1 kv/a",
    "read -format=raw kv/data/a version=3",
    "read -wrap-ttl=1m kv/data/a",
    "list -detailed sys/policies/detailed/acl",
    "scan kv/metadata",
    "patch kv/metadata/a max_versions=3",
    "delete kv/data/a",
    "policy write p -<path \"kv/*\" { policy = \"read\" }",
    "policy read p",
    "policy lookup kv/a",
    "auth enable approle",
    "auth list",
    "write auth/approle/role/r @file<{\"role_id\":\"r\",\"bind_secret_id\":false,\"token_bound_cidrs\":\"::1\"}",
    "login -no-store -method=approle role_id=r",
    ("login -no-store -<" ROOT_TOKEN),
    "token create -policy=p -metadata=a=b",
    "token lookup",
    "token capabilities kv/a",
    "namespace create -custom-metadata=a=b n",
    "namespace create -key-shares=2 -key-threshold=2 sealed",
    "namespace seal-status sealed",
    "namespace list -detailed",
    "namespace lock n",
    "operator key-status",
    "operator rotate",
    "operator keys",
    "operator generate-root -init",
    "operator generate-root -status",
    "operator rotate-keys -init -key-shares=1 -key-threshold=1",
    "operator seal",
    "operator unseal -reset",
    "help kv get",
};

static Buf recording;

DIVERT(int, isatty, (int descriptor))
{
    return descriptor == STDOUT_FILENO;
}

/* The others start a server, or write files. */
static bool is_safe_to_run(StrList words)
{
    const Command *command = command_find(&words);
    return command->run == NULL || command == &NAMESPACE_MOVE_COMMAND;
}

static void give_input(void)
{
    const int file = confined_file.len > 0 ? open("input", O_RDONLY) : openat(AT_FDCWD, "/dev/null", O_RDONLY);
    CHECK(dup2(file, STDIN_FILENO) == STDIN_FILENO && close(file) == 0);
}

static void check_harmless(Str text)
{
    CHECK(str_is_utf8(text));
    for (size_t i = 0; i < text.len; i++)
        CHECK((unsigned char)text.ptr[i] >= ' ' || str_has_byte(STR("\t\n\r"), text.ptr[i]));
}

static int run(Arena *arena, Str line)
{
    StrList words = {0};
    for (Str word; str_next(&line, ' ', &word);)
        strlist_add(arena, &words, str_of(str_copy(arena, word).ptr));
    if (!is_safe_to_run(words))
        return EXIT_FAILURE;
    give_input();
    CHECK_OK(command_exit_with(EXIT_SUCCESS, OK));

    char *printed = NULL;
    size_t size = 0;
    FILE *const streams[] = {stdout, stderr};
    stdout = stderr = open_memstream(&printed, &size);
    const int status = command_run(arena, words);
    const int closed = fclose(stdout);
    stdout = streams[0];
    stderr = streams[1];
    CHECK(closed == 0 && (status == EXIT_SUCCESS || size > 0));
    check_harmless(str_bytes(printed, size));
    free(printed);
    return status;
}

static HttpReply ask_fixture(Arena *arena, const HttpCall *call)
{
    HttpExchange exchange = {
        .arena = arena,
        .origin = {&fixture->services, fixture->config->listeners, .remote_address = STR("::1")},
        .method = str_of(call->method),
        .target = str_from(call->url, str_find(call->url, STR("/v1/"))),
        .body = call->body,
    };
    headers_add(arena, &exchange.origin.headers, STR("x-vault-token"), STR(ROOT_TOKEN));
    for (const HttpHeader *header = call->headers; header < call->headers + call->header_count; header++)
        headers_add(arena, &exchange.origin.headers, str_lower(arena, header->name), header->value);
    CHECK(pipeline_serve(&exchange, true) == EXCHANGE_ANSWERED);
    buf_format(&recording, DIVIDER "%d %.*s", exchange.status, STR_ARG(exchange.reply_body));
    return (HttpReply){exchange.status, exchange.reply_body};
}

void fuzz_prepare(Arena *arena)
{
    fixture_start(arena);
    replies_source = ask_fixture;
    for (size_t i = 0; i < COUNT_OF(LINES); i++) {
        SCOPED(arena_free) Arena *scratch = arena_new(0);
        CHECK(scratch != NULL);
        Str line;
        (void)str_cut(str_of(LINES[i]), '<', &line, &confined_file);
        recording = buf_new(scratch);
        buf_format(&recording, "%.*s" DIVIDER "%.*s", STR_ARG(line), STR_ARG(confined_file));
        if (run(scratch, line) != EXIT_SUCCESS)
            fuzz_fail(__FILE__, __LINE__, LINES[i]);
        add_seed(scratch, buf_str(&recording));
    }
    replies_source = NULL;
}

void fuzz_one(Arena *arena, Str input)
{
    const Str line = next_part(arena, &input);
    confined_file = next_part(arena, &input);
    replies_left = input;
    run(arena, line);
}
