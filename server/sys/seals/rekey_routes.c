/* sys/rotate/root and sys/rotate/recovery, and their older forms sys/rekey and sys/rekey-recovery-key. */
#include "server/sys/routes.h"
#include "server/sys/seals/rekey.h"
#include "server/sys/seals/share_collection.h"

static RESULT read_backup(UNUSED Request *request, UNUSED Response *response)
{
    return FAIL(ERR_INVALID, "no backed-up keys found");
}

static RESULT delete_backup(UNUSED Request *request, UNUSED Response *response)
{
    return OK;
}

static const Field START_FIELDS[] = {
    {"secret_shares", FIELD_INT, "How many shares of the new key to make.", FIELD_REQUIRED},
    {"secret_threshold", FIELD_INT, "How many of those shares make up the key.", FIELD_REQUIRED},
    {"require_verification", FIELD_BOOL, "Keeps the old key until a quorum of the new shares has been sent back."},
    {"pgp_keys", FIELD_STRINGS, "Not supported: must be empty."},
    {"backup", FIELD_BOOL, "Not supported: must be false."},
    {0},
};

static const Field ROOT_FIELDS[] = {
    {"seal", FIELD_STRING, "The Shamir seal that gets new shares, if it is not the first."},
    {"stored_shares", FIELD_INT, "Has no effect.", FIELD_DEPRECATED},
    {0},
};

#define START_ROOT "Starts, describes or cancels a rotation of the root key and of a Shamir seal's shares."
#define START_RECOVERY "Starts, describes or cancels a rotation of the recovery key."
#define UPDATE "Takes one share of the old key. The last yields the new shares."
#define VERIFY "Takes one share of the new key, or describes or restarts its verification."
#define BACKUP "Always empty: only shares that are encrypted with PGP could be backed up."

#define STARTING .read = rotation_read, .write = rotation_start, .remove = rotation_cancel
#define UPDATING .write = rotation_take_old_share
#define VERIFYING \
    .read = rotation_read_verification, .write = rotation_take_new_share, .remove = rotation_restart_verification
#define BACKING_UP .read = read_backup, .remove = delete_backup

const Route REKEY_ROUTES[] = {
    {"rotate/root", "Replaces the root key in every seal. All shares stay as they are.",
     SHARE_COLLECTION_ROUTE | ROUTE_REACHES_OUT | ROUTE_SUDO, .write = rotation_of_root_key},
    {"rotate/root/init", START_ROOT, SHARE_COLLECTION_ROUTE | ROUTE_REACHES_OUT, START_FIELDS, ROOT_FIELDS, STARTING},
    {"rotate/root/update", UPDATE, SHARE_COLLECTION_ROUTE | ROUTE_REACHES_OUT, SHARE_FIELDS, UPDATING},
    {"rotate/root/verify", VERIFY, SHARE_COLLECTION_ROUTE | ROUTE_REACHES_OUT, SHARE_FIELDS, VERIFYING},
    {"rotate/root/backup", BACKUP, ROUTE_ROOT_NAMESPACE, BACKING_UP},

    {"rotate/recovery/init", START_RECOVERY " Where there are no shares yet, starting returns the first.",
     SHARE_COLLECTION_ROUTE, START_FIELDS, STARTING},
    {"rotate/recovery/update", UPDATE, SHARE_COLLECTION_ROUTE, SHARE_FIELDS, UPDATING},
    {"rotate/recovery/verify", VERIFY, SHARE_COLLECTION_ROUTE, SHARE_FIELDS, VERIFYING},
    {"rotate/recovery/backup", BACKUP, ROUTE_ROOT_NAMESPACE, BACKING_UP},

    {"rekey/init", START_ROOT LEGACY_HELP, LEGACY_ROUTE, START_FIELDS, ROOT_FIELDS, STARTING},
    {"rekey/update", UPDATE LEGACY_HELP, LEGACY_ROUTE | ROUTE_REACHES_OUT, SHARE_FIELDS, UPDATING},
    {"rekey/verify", VERIFY LEGACY_HELP, LEGACY_ROUTE | ROUTE_REACHES_OUT, SHARE_FIELDS, VERIFYING},
    {"rekey/backup", BACKUP, ROUTE_ROOT_NAMESPACE, BACKING_UP},

    {"rekey-recovery-key/init", START_RECOVERY LEGACY_HELP, LEGACY_ROUTE, START_FIELDS, STARTING},
    {"rekey-recovery-key/update", UPDATE LEGACY_HELP, LEGACY_ROUTE, SHARE_FIELDS, UPDATING},
    {"rekey-recovery-key/verify", VERIFY LEGACY_HELP, LEGACY_ROUTE, SHARE_FIELDS, VERIFYING},
    {"rekey/recovery-key-backup", BACKUP, ROUTE_ROOT_NAMESPACE, BACKING_UP},
    {0},
};
