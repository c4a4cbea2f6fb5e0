#include "storage/lmdb_file_check.h"

#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>

/* Each of its values is a count, and the numbers of so many pages. */
#define TABLE_OF_FREE_PAGES 0

static sigjmp_buf way_out;

static void on_missing_page(UNUSED int number)
{
    siglongjmp(way_out, 1);
}

static size_t count_free_from(MDB_cursor *cursor, size_t first)
{
    size_t count = 0;
    for (MDB_val key, list; mdb_cursor_get(cursor, &key, &list, MDB_NEXT) == MDB_SUCCESS;) {
        for (size_t at = sizeof(size_t), page; at + sizeof page <= list.mv_size; at += sizeof page) {
            memcpy(&page, (const char *)list.mv_data + at, sizeof page);
            count += page >= first;
        }
    }
    return count;
}

/* The list of free pages may itself be among the missing. */
static bool are_free(MDB_cursor *cursor, size_t first, size_t count)
{
    struct sigaction usual;
    volatile bool are_all = false;
    if (sigaction(SIGBUS, &(struct sigaction){.sa_handler = on_missing_page}, &usual) != 0)
        return false;
    if (sigsetjmp(way_out, true) == 0)
        are_all = count_free_from(cursor, first) == count;
    return sigaction(SIGBUS, &usual, NULL) == 0 && are_all;
}

Result lmdb_check_length(MDB_env *env)
{
    SCOPED(mdb_txn_abort) MDB_txn *txn = NULL;
    SCOPED(mdb_cursor_close) MDB_cursor *cursor = NULL;
    MDB_envinfo info;
    MDB_stat pages;
    int file = -1;
    struct stat status;
    ENSURE(mdb_txn_begin(env, NULL, MDB_RDONLY, &txn) == MDB_SUCCESS && mdb_env_info(env, &info) == MDB_SUCCESS &&
               mdb_env_stat(env, &pages) == MDB_SUCCESS && mdb_env_get_fd(env, &file) == MDB_SUCCESS &&
               fstat(file, &status) == 0,
           ERR_INTERNAL, "lmdb: cannot measure the data file");
    const size_t present = (size_t)status.st_size / pages.ms_psize;
    const bool has_writer = info.me_last_txnid != mdb_txn_id(txn);
    if (present > info.me_last_pgno || has_writer)
        return OK;
    /* LMDB does not write a page that a commit has both taken and freed, so a sound file may be short too. It always
     * writes whole pages. */
    ENSURE((size_t)status.st_size % pages.ms_psize == 0 &&
               mdb_cursor_open(txn, TABLE_OF_FREE_PAGES, &cursor) == MDB_SUCCESS &&
               are_free(cursor, present, info.me_last_pgno + 1 - present),
           ERR_INTERNAL, "data.mdb has been cut short, to %lld of %zu bytes: restore it from a backup",
           (long long)status.st_size, (info.me_last_pgno + 1) * pages.ms_psize);
    return OK;
}
