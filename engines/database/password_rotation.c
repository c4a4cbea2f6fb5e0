#include "engines/database/password_rotation.h"

#include "api/tenancy/autonomous_txn.h"
#include "api/tenancy/mount_lookup.h"
#include "engines/database/internal.h"
#include "engines/database/statements.h"

#define DEFAULT_ROTATION "ALTER ROLE {{identifier}} WITH PASSWORD '{{password}}'"

typedef struct {
    Rotation rotation;
    const Json *before; /* NULL for a new record */
    const Json *staged; /* NULL if there is nothing to do */
} Change;

static RESULT read_record(Txn *txn, Change *change, const Json **out)
{
    change->rotation.storage.txn = txn;
    return database_get(change->rotation.storage, change->rotation.folder, change->rotation.name, out);
}

/* Writes even if a password is already pending, because a node that is no longer active finds that out by writing. */
static RESULT stage(Txn *txn, void *context)
{
    Change *change = context;
    GUARD(read_record(txn, change, &change->before));
    GUARD(view_require_mounted(change->rotation.storage, change->rotation.accessor, NULL));
    GUARD(change->rotation.choose(&change->rotation, change->before, &change->staged));
    if (change->staged == NULL)
        return OK;
    Json *record = json_copy_object(txn_arena(txn), change->staged);
    Str password = json_get_str(record, "pending_password");
    if (password.len == 0)
        GUARD(password_generate(txn_arena(txn), &password));
    json_set_str(record, "pending_password", password);
    if (json_get(record, "wanted") == NULL)
        json_set_int(record, "wanted", txn_now(txn));
    change->staged = record;
    return change->rotation.save(&change->rotation, change->before, record);
}

static bool agree_on(const Json *a, const Json *b, const char *member)
{
    return str_eq(json_get_str(a, member), json_get_str(b, member));
}

static RESULT confirm(Txn *txn, void *context)
{
    Change *change = context;
    const Json *stored = NULL;
    GUARD(read_record(txn, change, &stored));
    if (!agree_on(stored, change->staged, "username"))
        return OK;
    Json *record = json_copy_object(txn_arena(txn), stored);
    json_set(record, "password", json_get(change->staged, "pending_password"));
    json_set_int(record, "rotated", txn_now(txn));
    json_remove(record, STR("pending_password"));
    json_remove(record, STR("wanted"));
    return change->rotation.save(&change->rotation, stored, record);
}

static RESULT withdraw(Txn *txn, void *context)
{
    static const char *const MEMBERS[] = {"pending_password", "wanted"};
    Change *change = context;
    const Json *stored = NULL;
    GUARD(read_record(txn, change, &stored));
    if (!agree_on(stored, change->staged, "pending_password"))
        return OK;
    Json *record = json_copy_object(txn_arena(txn), stored);
    for (size_t i = 0; i < COUNT_OF(MEMBERS); i++) {
        if (json_get(change->before, MEMBERS[i]) == NULL)
            json_remove(record, str_of(MEMBERS[i]));
    }
    return change->rotation.save(&change->rotation, stored, change->before != NULL ? record : NULL);
}

Result rotation_run(Session *session, const Rotation *rotation)
{
    Txn *outer = rotation->storage.txn;
    Change change = {*rotation};
    GUARD(txn_run_apart(outer, rotation->storage.ns, stage, &change));
    if (change.staged == NULL)
        return OK;
    const Account account = {json_get_str(change.staged, "username"), json_get_str(change.staged, "pending_password")};
    const Result result =
        statements_run(session, json_get(change.staged, rotation->statements), DEFAULT_ROTATION, account);
    if (!failed(result))
        return txn_run_apart(outer, rotation->storage.ns, confirm, &change);
    const Str message = str_copy(session->arena, str_of(error_message()));
    if (!session->may_have_changed)
        GUARD(txn_run_apart(outer, rotation->storage.ns, withdraw, &change));
    return error_wrapped(FAIL(result.kind, "error setting credentials: %s", message.ptr));
}
