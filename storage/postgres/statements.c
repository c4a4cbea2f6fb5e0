#include "storage/postgres/statements.h"

#include "base/buf.h"

#define TEXT_OF_(number) #number
#define TEXT_OF(number) TEXT_OF_(number)

/* clang-format off */
static const char *const TEMPLATES[SQL_COUNT] = {
    /* Two servers that start at once would otherwise collide in the catalog. */
    [SQL_CREATE_TABLES] =
        "SELECT pg_advisory_xact_lock(hashtext('coffer: create tables'));"
        "CREATE TABLE IF NOT EXISTS {rows} (key bytea PRIMARY KEY, value bytea NOT NULL);"
        "CREATE TABLE IF NOT EXISTS {log} (index bigint PRIMARY KEY, leadership bytea NOT NULL, epoch bigint NOT NULL,"
        " keys bytea NOT NULL);"
        "CREATE TABLE IF NOT EXISTS {locks} (name text PRIMARY KEY, holder bytea NOT NULL, leadership bytea NOT NULL,"
        " epoch bigint NOT NULL, renewed_at timestamptz NOT NULL, valid_until timestamptz NOT NULL);"
        "CREATE TABLE IF NOT EXISTS {head} (id smallint PRIMARY KEY CHECK (id = 1), leadership bytea NOT NULL,"
        " epoch bigint NOT NULL, index bigint NOT NULL);"
        "INSERT INTO {head} VALUES (1, '', 0, 0) ON CONFLICT DO NOTHING",

    /* Each read brings the head of its own snapshot. */
    [SQL_GET] =
        "SELECT leadership, index, (SELECT value FROM {rows} WHERE key = $1::bytea) FROM {head} WHERE id = 1",
    [SQL_SCAN] =
        "SELECT h.leadership, h.index, r.value, r.key FROM {head} h LEFT JOIN"
        " (SELECT key, value FROM {rows} WHERE key >= $1::bytea AND key < $2::bytea ORDER BY key LIMIT $3::bigint) r"
        " ON true WHERE h.id = 1 ORDER BY r.key",

    /* One statement, so that a leader that freezes holds no lock. All of it depends on advancing the head. */
    [SQL_COMMIT] =
        "WITH advanced AS ("
        " UPDATE {head} SET index = $2::bigint WHERE id = 1 AND leadership = $1::bytea AND index = $2::bigint - 1"
        " AND epoch = (SELECT epoch FROM {locks} WHERE name = $3::text AND leadership = $1::bytea)"
        " RETURNING index, leadership, epoch),"
        "put AS ("
        " INSERT INTO {rows} SELECT * FROM unnest($4::bytea[], $5::bytea[]) WHERE EXISTS (SELECT FROM advanced)"
        " ON CONFLICT (key) DO UPDATE SET value = excluded.value),"
        "deleted AS (DELETE FROM {rows} WHERE key = ANY ($6::bytea[]) AND EXISTS (SELECT FROM advanced)),"
        "trimmed AS (DELETE FROM {log} WHERE index = (SELECT index FROM advanced) - " TEXT_OF(LOG_LENGTH) ") "
        "INSERT INTO {log} SELECT index, leadership, epoch, $7::bytea FROM advanced RETURNING index",

    /* It starts at the last commit that the follower knows, to show whether the history is still the same. */
    [SQL_FOLLOW] =
        "SELECT h.leadership, h.epoch, h.index, l.leadership, l.epoch, l.index,"
        " CASE WHEN l.index > $1::bigint THEN l.keys END FROM {head} h LEFT JOIN"
        " (SELECT * FROM {log} WHERE index >= $1::bigint ORDER BY index LIMIT " TEXT_OF(LOG_PAGE) ") l"
        " ON true WHERE h.id = 1 ORDER BY l.index",

    [SQL_OBSERVE_LOCK] =
        "SELECT pg_is_in_recovery(), l.name IS NULL OR l.valid_until <= clock_timestamp() OR l.holder = $2::bytea,"
        " (extract(epoch FROM clock_timestamp() - l.renewed_at) * 1000)::bigint,"
        " current_setting('transaction_read_only') = 'on'"
        " FROM (SELECT) one LEFT JOIN {locks} l ON l.name = $1::text",

    /* A takeover is a commit without keys. Updating the head waits for a commit under way, and fails all later ones. */
    [SQL_TAKE_LOCK] =
        "WITH taken AS ("
        " INSERT INTO {locks} AS l SELECT $1::text, $2::bytea, $3::bytea, epoch + 1, clock_timestamp(),"
        " clock_timestamp() + $4::bigint * interval '1 millisecond' FROM {head} WHERE id = 1"
        " ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, leadership = excluded.leadership,"
        " epoch = greatest(l.epoch + 1, excluded.epoch), renewed_at = excluded.renewed_at,"
        " valid_until = excluded.valid_until"
        " WHERE l.valid_until <= clock_timestamp() OR l.holder = excluded.holder OR $5::boolean"
        " RETURNING leadership, epoch),"
        "advanced AS ("
        " UPDATE {head} h SET leadership = t.leadership, epoch = t.epoch, index = h.index + 1 FROM taken t"
        " WHERE h.id = 1 RETURNING h.index, h.leadership, h.epoch),"
        "trimmed AS (DELETE FROM {log} WHERE index <= (SELECT index FROM advanced) - " TEXT_OF(LOG_LENGTH) ") "
        "INSERT INTO {log} SELECT index, leadership, epoch, '' FROM advanced"
        " RETURNING epoch > 1 AND NOT EXISTS (SELECT FROM {locks} WHERE name = $1::text)",

    /* With a lease of 0 it releases. */
    [SQL_RENEW_LOCK] =
        "UPDATE {locks} SET renewed_at = clock_timestamp(),"
        " valid_until = clock_timestamp() + $3::bigint * interval '1 millisecond'"
        " WHERE name = $1::text AND leadership = $2::bytea"
        " RETURNING (SELECT index FROM {head} WHERE id = 1 AND leadership = $2::bytea)",
};
/* clang-format on */

TableNames table_names(Arena *arena, Str table, Str ha_table)
{
    return (TableNames){
        .name = str_copy(arena, table),
        .rows = sql_identifier(arena, table),
        .head = sql_identifier(arena, str_concat(arena, table, STR("_head"))),
        .log = sql_identifier(arena, str_concat(arena, table, STR("_log"))),
        .locks = sql_identifier(arena, ha_table),
    };
}

static Str table_for(const TableNames *tables, Str role)
{
    if (str_is(role, "rows"))
        return tables->rows;
    if (str_is(role, "head"))
        return tables->head;
    return str_is(role, "log") ? tables->log : tables->locks;
}

void statements_build(Arena *arena, const TableNames *tables, Statement out[static SQL_COUNT])
{
    for (unsigned id = 0; id < SQL_COUNT; id++) {
        Buf text = buf_new(arena);
        for (Str rest = str_of(TEMPLATES[id]), part; str_next(&rest, '{', &part);) {
            buf_add(&text, part);
            if (str_next(&rest, '}', &part))
                buf_add(&text, table_for(tables, part));
        }
        out[id] = (Statement){buf_str(&text).ptr, id};
    }
}
