/* The `lmdb` engine: one folder, one process, synced on every commit. */
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/os/folder.h"
#include "base/reader.h"
#include "storage/format_version.h"
#include "storage/keyspace.h"
#include "storage/lmdb_file_check.h"

/* The map doubles whenever it is full, so its size limits nothing. */
#define FIRST_MAP_SIZE ((size_t)32 << 20)
#define MAX_READERS 1024
#define POSITION_KEY STR("position")
#define LOST_MAP "lmdb: the file could not be mapped again: restart the server"

typedef struct {
    Engine engine;
    int folder; /* held open for its lock */
    MDB_env *env;
    MDB_dbi rows;
    MDB_dbi meta;
    pthread_rwlock_t resizing; /* LMDB may move its map only while no transaction is open */
    bool has_lost_map;         /* LMDB would go on to use it; `resizing` guards this */
} LmdbEngine;

static RESULT check(int code)
{
    ENSURE(code == MDB_SUCCESS, ERR_INTERNAL, "lmdb: %s", mdb_strerror(code));
    return OK;
}

static MDB_val val_of(Str bytes)
{
    return (MDB_val){bytes.len, (void *)(bytes.len > 0 ? bytes.ptr : "")};
}

static Str str_of_val(MDB_val val)
{
    return str_bytes(val.mv_data, val.mv_size);
}

/* The value stays in the map, and is valid while the transaction is open. */
static RESULT look_up(MDB_txn *txn, MDB_dbi table, Str key, Row *out)
{
    MDB_val wanted = val_of(key);
    MDB_val value = {0};
    const int code = mdb_get(txn, table, &wanted, &value);
    *out = (Row){key, str_of_val(value), code == MDB_SUCCESS};
    return code == MDB_NOTFOUND ? OK : check(code);
}

/* The caller holds `resizing`, and aborts the transaction even if this fails. */
static RESULT begin_read(const LmdbEngine *lmdb, MDB_txn **txn, Position *at)
{
    ENSURE(!lmdb->has_lost_map, ERR_INTERNAL, LOST_MAP);
    GUARD(check(mdb_txn_begin(lmdb->env, NULL, MDB_RDONLY, txn)));
    Row row;
    GUARD(look_up(*txn, lmdb->meta, POSITION_KEY, &row));
    *at = 0;
    ENSURE(!row.present || read_big_endian(&row.value, sizeof *at, at), ERR_INTERNAL, "lmdb: the position is damaged");
    return OK;
}

static RESULT lmdb_get(Engine *engine, Arena *arena, Str key, Row *out, Position *at)
{
    LmdbEngine *lmdb = (LmdbEngine *)engine;
    HOLD_READ_LOCK(&lmdb->resizing);
    SCOPED(mdb_txn_abort) MDB_txn *txn = NULL;
    GUARD(begin_read(lmdb, &txn, at));
    GUARD(look_up(txn, lmdb->rows, key, out));
    out->value = str_copy(arena, out->value);
    return arena_check(arena);
}

static RESULT lmdb_scan(Engine *engine, Arena *arena, KeyRange range, size_t limit, Rows *out, Position *at)
{
    LmdbEngine *lmdb = (LmdbEngine *)engine;
    HOLD_READ_LOCK(&lmdb->resizing);
    SCOPED(mdb_txn_abort) MDB_txn *txn = NULL;
    GUARD(begin_read(lmdb, &txn, at));
    SCOPED(mdb_cursor_close) MDB_cursor *cursor = NULL;
    GUARD(check(mdb_cursor_open(txn, lmdb->rows, &cursor)));

    MDB_val key = val_of(range.from);
    MDB_val value = {0};
    int code = mdb_cursor_get(cursor, &key, &value, range.from.len > 0 ? MDB_SET_RANGE : MDB_FIRST);
    for (; code == MDB_SUCCESS && limit > 0 && str_compare(str_of_val(key), range.to) < 0; limit--) {
        GUARD(rows_add_copy(arena, out, str_of_val(key), str_of_val(value)));
        code = mdb_cursor_get(cursor, &key, &value, MDB_NEXT);
    }
    return code == MDB_NOTFOUND ? OK : check(code);
}

static int apply(MDB_txn *txn, MDB_dbi table, Row change)
{
    MDB_val key = val_of(change.key);
    MDB_val value = val_of(change.value);
    const int code = change.present ? mdb_put(txn, table, &key, &value, 0) : mdb_del(txn, table, &key, NULL);
    return code == MDB_NOTFOUND ? MDB_SUCCESS : code;
}

static int try_commit(const LmdbEngine *lmdb, const Row *changes, size_t count, Position position)
{
    SCOPED(mdb_txn_abort) MDB_txn *txn = NULL;
    int code = mdb_txn_begin(lmdb->env, NULL, 0, &txn);
    for (size_t i = 0; i < count && code == MDB_SUCCESS; i++)
        code = apply(txn, lmdb->rows, changes[i]);
    const uint64_t big_endian = htobe64(position);
    if (code == MDB_SUCCESS)
        code = apply(txn, lmdb->meta, (Row){POSITION_KEY, str_bytes(&big_endian, sizeof big_endian), true});
    return code == MDB_SUCCESS ? mdb_txn_commit(TAKE(txn)) : code;
}

static bool has_address_space(size_t size)
{
    void *trial = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return trial != MAP_FAILED && munmap(trial, size) == 0;
}

/* LMDB gives up the old map before it asks for the new one. */
static RESULT grow_map(LmdbEngine *lmdb)
{
    HOLD_WRITE_LOCK(&lmdb->resizing);
    MDB_envinfo info;
    GUARD(check(mdb_env_info(lmdb->env, &info)));
    ENSURE(has_address_space(info.me_mapsize * 2), ERR_INTERNAL, "lmdb: the store has outgrown the address space");
    lmdb->has_lost_map = mdb_env_set_mapsize(lmdb->env, info.me_mapsize * 2) != MDB_SUCCESS;
    ENSURE(!lmdb->has_lost_map, ERR_INTERNAL, LOST_MAP);
    return OK;
}

static RESULT lmdb_commit(Engine *engine, const Row *changes, size_t count, Position position)
{
    LmdbEngine *lmdb = (LmdbEngine *)engine;
    ENSURE(!lmdb->has_lost_map, ERR_INTERNAL, LOST_MAP);
    /* A reader that was killed, such as a backup, would keep every page from being used again. */
    GUARD(check(mdb_reader_check(lmdb->env, NULL)));
    for (;;) {
        const int code = try_commit(lmdb, changes, count, position);
        if (code != MDB_MAP_FULL)
            return check(code);
        GUARD(grow_map(lmdb));
    }
}

static void lmdb_close(Engine *engine)
{
    LmdbEngine *lmdb = (LmdbEngine *)engine;
    if (lmdb->env != NULL)
        mdb_env_close(lmdb->env);
    if (lmdb->folder >= 0)
        close(lmdb->folder);
    pthread_rwlock_destroy(&lmdb->resizing);
    free(lmdb);
}

static RESULT open_tables(LmdbEngine *lmdb, const char *folder, unsigned flags)
{
    const unsigned table_flags = (flags & MDB_RDONLY) != 0 ? 0 : MDB_CREATE;
    GUARD(check(mdb_env_create(&lmdb->env)));
    GUARD(check(mdb_env_set_maxdbs(lmdb->env, 2)));
    GUARD(check(mdb_env_set_maxreaders(lmdb->env, MAX_READERS)));
    GUARD(check(mdb_env_set_mapsize(lmdb->env, FIRST_MAP_SIZE)));
    GUARD(check(mdb_env_open(lmdb->env, folder, flags | MDB_NOTLS | MDB_NORDAHEAD, S_IRUSR | S_IWUSR)));
    GUARD(lmdb_check_length(lmdb->env));

    SCOPED(mdb_txn_abort) MDB_txn *txn = NULL;
    GUARD(check(mdb_txn_begin(lmdb->env, NULL, flags & MDB_RDONLY, &txn)));
    GUARD(check(mdb_dbi_open(txn, "rows", table_flags, &lmdb->rows)));
    Row format;
    GUARD(look_up(txn, lmdb->rows, STR(KEYSPACE_FORMAT), &format));
    GUARD(format_check(format));
    GUARD(check(mdb_dbi_open(txn, "meta", table_flags, &lmdb->meta)));
    return check(mdb_txn_commit(TAKE(txn)));
}

static RESULT open_to_write(LmdbEngine *lmdb, const char *folder)
{
    /* LMDB lets processes share a store, but each would trust a cache that misses the other's writes. */
    GUARD(folder_claim(str_of(folder), &lmdb->folder));
    GUARD(open_tables(lmdb, folder, 0));
    /* LMDB syncs its file, but not the folder's entry for it. */
    ENSURE(fsync(lmdb->folder) == 0, ERR_INTERNAL, "cannot sync the folder: %s", strerror(errno));
    return OK;
}

static RESULT open_to_read(LmdbEngine *lmdb, const char *folder)
{
    struct stat data;
    lmdb->folder = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    ENSURE(lmdb->folder >= 0 && fstatat(lmdb->folder, "data.mdb", &data, 0) == 0,
           errno == ENOENT ? ERR_NOT_FOUND : ERR_INVALID, "%s", strerror(errno));
    ENSURE(data.st_size > 0, ERR_NOT_FOUND, "the data file is empty");
    /* Without a lock file there is no writer, and one made by this user could shut the server's user out. */
    const bool has_lock_file = faccessat(lmdb->folder, "lock.mdb", F_OK, 0) == 0;
    return open_tables(lmdb, folder, MDB_RDONLY | (has_lock_file ? 0 : MDB_NOLOCK));
}

static RESULT open_engine(const char *folder, Result (*open_as)(LmdbEngine *lmdb, const char *folder), Engine **out)
{
    LmdbEngine *lmdb = malloc(sizeof *lmdb);
    ENSURE_ALLOCATED(lmdb);
    *lmdb = (LmdbEngine){
        .engine = {.type = "lmdb", .get = lmdb_get, .scan = lmdb_scan, .commit = lmdb_commit, .close = lmdb_close},
        .folder = -1,
        .resizing = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
    };
    const Result opened = open_as(lmdb, folder);
    if (failed(opened)) {
        lmdb_close(&lmdb->engine);
        return error_context(opened, "storage at \"%s\"", folder);
    }
    *out = &lmdb->engine;
    return OK;
}

Result lmdb_engine_open(const char *folder, Engine **out)
{
    return open_engine(folder, open_to_write, out);
}

Result lmdb_engine_open_to_read(const char *folder, Engine **out)
{
    return open_engine(folder, open_to_read, out);
}
