/* Whether the server could open its storage, and write to it. */
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/diagnose/checks.h"
#include "server/config/storage.h"

#define AMPLE_SPACE ((uint64_t)256 << 20)
#define ROWS_A_SCAN 100

#define RESTORE "The data is damaged, or is not Coffer's. Check the path or table, or restore a backup."
#define GRANT "Connect as the tables' owner, or GRANT this role SELECT, INSERT, UPDATE and DELETE on all four of them."

static const ErrorHint OPTION_HINTS[] = {
    {NULL, "Correct the storage block, as the manual's page on configuration has it."}};

static const ErrorHint DATA_HINTS[] = {
    {"run a newer one", "Install the version of Coffer that last wrote to this storage."},
    {"MDB_MAP_RESIZED", "The running server has just enlarged the file. Run this again."},
    {"SQLSTATE 42501", GRANT},
    {NULL, RESTORE},
};

static const ErrorHint POSTGRES_HINTS[] = {
    {"OpenBao's", "Run \"coffer operator takeover\", or give Coffer an empty database or tables of its own."},
    {"URL is malformed", "Write it as postgres://USER@HOST:5432/DATABASE, with special characters percent-encoded."},
    {"password", "Correct the password: in connection_url, in PGPASSWORD or in ~/.pgpass."},
    {"FATAL:  database", "Create the database, with the server's role as its owner, or correct its name in the URL."},
    {"FATAL:  role", "Create the role, or correct the user's name in connection_url."},
    {"pg_hba.conf", "Let this host, role and database in, in PostgreSQL's pg_hba.conf, and mind sslmode."},
    {"certificate", "Set sslrootcert in connection_url to the authority of PostgreSQL's certificate."},
    {"SSL", "Make sslmode in connection_url agree with what PostgreSQL offers."},
    {"SQLSTATE 42501", GRANT},
    {NULL, "Check that PostgreSQL runs, that connection_url has its host and port, and that no firewall is between."},
};

static Store *open_store(Findings *findings, Engine *engine)
{
    Store *store = NULL;
    if (findings_expect_ok(findings, store_open(engine, &store), DATA_HINTS))
        findings_add_success(findings, "the data can be read, and this version knows its format");
    return store;
}

static RESULT read_every_row(const char *folder)
{
    Engine *engine = NULL;
    GUARD(lmdb_engine_open_to_read(folder, &engine));
    char from[STORAGE_MAX_KEY + 1] = "";
    KeyRange range = {str_bytes(from, 0), STR("\xff")};
    for (;;) {
        SCOPED(arena_free) Arena *arena = arena_new(0);
        Rows rows = {0};
        Position at = 0;
        if (arena == NULL || failed(engine->scan(engine, arena, range, ROWS_A_SCAN, &rows, &at)) ||
            rows.count < ROWS_A_SCAN)
            break;
        const Str last = str_slice(rows.items[rows.count - 1].key, 0, STORAGE_MAX_KEY);
        memcpy(from, last.ptr, last.len);
        range.from.len = last.len;
    }
    engine->close(engine);
    return OK;
}

/* LMDB trusts its file, and crashes on one that was cut short. So a child process reads it first. */
static RESULT read_in_child(const char *folder)
{
    const pid_t child = fork();
    if (child == 0) {
        (void)signal(SIGBUS, SIG_DFL);
        (void)signal(SIGSEGV, SIG_DFL);
        _exit(failed(read_every_row(folder)));
    }
    int status = 0;
    ENSURE(child < 0 || waitpid(child, &status, 0) < 0 || !WIFSIGNALED(status), ERR_INTERNAL,
           "reading %s/data.mdb ends in a crash: the file is cut short or damaged", folder);
    return OK;
}

static void check_existing_folder(Findings *findings, const char *folder)
{
    struct stat status;
    if (stat(folder, &status) == 0 && status.st_uid != geteuid() && geteuid() == 0)
        findings_add_warning(findings,
                             "Run this as the server's user, with sudo -u: root may open files that it may not.",
                             "%s belongs to user %u, and this runs as root", folder, status.st_uid);
    struct statvfs disk;
    if (statvfs(folder, &disk) == 0 && (uint64_t)disk.f_bavail * disk.f_frsize < AMPLE_SPACE)
        findings_add_warning(findings, "Make room: writes fail on a full disk.", "only %llu MiB are free in %s",
                             (unsigned long long)disk.f_bavail * disk.f_frsize >> 20, folder);
}

static RESULT probe_lmdb(Arena *arena, Str folder)
{
    GUARD(probe_folder(arena, folder));
    GUARD(probe_file(arena, str_concat(arena, folder, STR("/data.mdb"))));
    GUARD(probe_file(arena, str_concat(arena, folder, STR("/lock.mdb"))));
    return read_in_child(folder.ptr);
}

static Store *check_lmdb(Findings *findings, Str folder)
{
    if (!findings_expect_ok(findings, probe_lmdb(findings->arena, folder), DATA_HINTS))
        return NULL;
    check_existing_folder(findings, folder.ptr);
    Engine *engine = NULL;
    const Result opened = lmdb_engine_open_to_read(folder.ptr, &engine);
    if (opened.kind == ERR_NOT_FOUND) {
        findings_add_success(findings, "%s holds no data yet, and can be written", folder.ptr);
        return NULL;
    }
    return findings_expect_ok(findings, opened, DATA_HINTS) ? open_store(findings, engine) : NULL;
}

static void check_missing_tables(Findings *findings, const PostgresOptions *options, const PostgresFacts *facts)
{
    if (facts->is_replica)
        findings_add_failure(findings, "Start a server on the primary first, and see that replication runs.",
                             "the database is a replica, and the tables have not reached it");
    else if (options->skip_create_table)
        findings_add_failure(findings, "Start once without skip_create_table, as a role that may create tables.",
                             "the tables are missing, and skip_create_table is set");
    else if (!facts->may_create_tables)
        findings_add_failure(findings, "Make the role the database's owner, or GRANT it CREATE on the schema.",
                             "the tables are missing, and this role may not create them");
    else
        findings_add_success(findings, "the database answers, and the first start will create the tables");
}

static void check_database(Findings *findings, const PostgresOptions *options, const PostgresFacts *facts)
{
    if (!facts->has_tables)
        check_missing_tables(findings, options, facts);
    else if (!facts->may_use_tables)
        findings_add_failure(findings, GRANT, "this role may not write to all of the tables");
    else if (facts->is_replica)
        findings_add_success(findings, "the database is a replica: a node on it takes no writes until it is promoted");
    if (facts->is_read_only && !facts->is_replica)
        findings_add_failure(findings, "Turn default_transaction_read_only off for this role and database.",
                             "the database takes no writes from this role");
    if (!facts->is_durable)
        findings_add_warning(findings, "Turn both on, at least for this database's server or role.",
                             "fsync or synchronous_commit is off, so a crash can lose writes that were confirmed");
}

static Store *check_postgres(Findings *findings, const PostgresOptions *options)
{
    PostgresFacts facts;
    Postgres *postgres = NULL;
    if (!findings_expect_ok(findings, postgres_inspect(options, &facts, &postgres), POSTGRES_HINTS))
        return NULL;
    check_database(findings, options, &facts);
    Engine *engine = postgres_engine(postgres);
    if (facts.has_tables)
        return open_store(findings, engine);
    engine->close(engine);
    return NULL;
}

Store *check_storage(Findings *findings, const Config *config)
{
    findings_about(findings, "%s", config->storage.type.ptr);
    StorageSettings settings;
    const Result read = storage_read_settings(findings->arena, &config->storage, &settings);
    findings_add_logged(findings);
    if (!findings_expect_ok(findings, read, OPTION_HINTS))
        return NULL;
    if (settings.kind == STORAGE_POSTGRES)
        return check_postgres(findings, &settings.postgres);
    if (settings.kind == STORAGE_LMDB)
        return check_lmdb(findings, settings.path);
    findings_add_warning(findings, "Use \"lmdb\" or \"postgresql\" for real secrets.",
                         "everything is lost when the server stops");
    return NULL;
}
