/* The key spaces: the first byte of a storage key says what kind of row it is. docs/storage-format.md gives the
 * rest. */
#pragma once

/* A store has the first until it holds what was taken over from OpenBao, which a server of format 1 would misread. */
#define STORAGE_FORMAT "1"
#define STORAGE_FORMAT_TAKEN_OVER "2"

#define KEYSPACE_TASK_QUEUE "a"           /* tasks in order of time */
#define KEYSPACE_NAMESPACE_TASK_QUEUE "b" /* the same for each namespace that has a seal of its own, after its id */
#define KEYSPACE_FORMAT "f"               /* the one row that holds the format's version */
#define KEYSPACE_JOURNAL "j"              /* what is left to copy of the namespace trees that are being moved */
#define KEYSPACE_MEMBERS "m"              /* which namespaces lie under each such seal */
#define KEYSPACE_RECORDS "r"              /* the records of all namespaces, after their id */
#define KEYSPACE_SEAL "s"                 /* what is needed to unseal: seal settings, wrapped root keys, the keyring */
#define KEYSPACE_NAMESPACE_SEAL "t"       /* the same for each namespace that has a seal of its own, after its id */
#define KEYSPACE_KEYRING_MAINTENANCE "u"  /* for each keyring: when to rotate it, and how far re-encryption has come */
