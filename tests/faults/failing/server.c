/* Makes a real server's calls fail, as whoever writes to the file in FAULT_TRAP asks. */
#include <errno.h>
#include <fcntl.h>
#include <libpq-fe.h>
#include <lmdb.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/faults/failing/fault.h"

__attribute__((constructor)) static void share_trap(void)
{
    const char *path = getenv("FAULT_TRAP");
    const int file = path != NULL ? open(path, O_RDWR | O_CLOEXEC) : -1;
    fault_trap = mmap(NULL, sizeof *fault_trap, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (fault_trap == MAP_FAILED || close(file) != 0)
        abort();
}

/* LMDB */

#define DIVERT_LMDB(name, parameters, arguments)                             \
    DIVERT(int, name, parameters)                                            \
    {                                                                        \
        return fault_strikes(FAULT_STORAGE) ? EIO : __real_##name arguments; \
    }

/* clang-format off */
DIVERT_LMDB(mdb_txn_begin, (MDB_env *env, MDB_txn *parent, unsigned flags, MDB_txn **out), (env, parent, flags, out))
DIVERT_LMDB(mdb_get, (MDB_txn *txn, MDB_dbi table, MDB_val *key, MDB_val *value), (txn, table, key, value))
DIVERT_LMDB(mdb_del, (MDB_txn *txn, MDB_dbi table, MDB_val *key, MDB_val *value), (txn, table, key, value))
DIVERT_LMDB(mdb_put, (MDB_txn *txn, MDB_dbi table, MDB_val *key, MDB_val *value, unsigned flags),
            (txn, table, key, value, flags))
DIVERT_LMDB(mdb_cursor_open, (MDB_txn *txn, MDB_dbi table, MDB_cursor **out), (txn, table, out))
DIVERT_LMDB(mdb_cursor_get, (MDB_cursor *cursor, MDB_val *key, MDB_val *value, MDB_cursor_op move),
            (cursor, key, value, move))
/* clang-format on */

DIVERT(int, mdb_txn_commit, (MDB_txn * txn))
{
    if (!fault_strikes(FAULT_STORAGE))
        return __real_mdb_txn_commit(txn);
    mdb_txn_abort(txn);
    return EIO;
}

/* PostgreSQL: the connection breaks before a statement is sent, or once it has run and its answer is under way. */

DIVERT(int, PQsendQueryPrepared,
       (PGconn * link, const char *name, int count, const char *const *values, const int *lengths, const int *formats,
        int result_format))
{
    if (fault_strikes(FAULT_STORAGE))
        shutdown(PQsocket(link), SHUT_RDWR);
    return __real_PQsendQueryPrepared(link, name, count, values, lengths, formats, result_format);
}

DIVERT(int, PQconsumeInput, (PGconn * link))
{
    if (fault_strikes(FAULT_STORAGE)) {
        shutdown(PQsocket(link), SHUT_RDWR);
        for (char lost[4096]; recv(PQsocket(link), lost, sizeof lost, 0) > 0;)
            continue;
    }
    return __real_PQconsumeInput(link);
}
