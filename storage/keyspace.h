/* The first byte of a key says whose it is. docs/storage-format.md gives the rest. */
#pragma once

#define STORAGE_FORMAT "1"

#define KEYSPACE_AGENDA "a"  /* tasks in order of time */
#define KEYSPACE_FORMAT "f"  /* the one row that holds the format's version */
#define KEYSPACE_RECORDS "r" /* the records of all namespaces */
#define KEYSPACE_SEAL "s"    /* what is needed to unseal: seal settings, wrapped root keys, the keyring */
