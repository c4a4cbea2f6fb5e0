/* A namespace, as a request sees it. It lives as long as the transaction that found it. */
#pragma once

#include "base/crypto/crypto.h"
#include "base/json/json.h"

#define NAMESPACE_ID_SIZE 16
#define NAMESPACE_SHORT_ID_LENGTH 6

/* Random, and never used twice. The root namespace's is all zeroes. One that was taken over from OpenBao keeps the
 * short id that it had there: six letters and digits, and then zeroes. */
typedef struct {
    uint8_t bytes[NAMESPACE_ID_SIZE];
} NamespaceId;

/* Those below a namespace share its stage. */
typedef enum {
    NAMESPACE_LOCAL,
    NAMESPACE_COPYING, /* its changes are noted: see api/records/change_journal.h */
    NAMESPACE_PAUSED,  /* it is about to move to another cell, and can only be read */
    NAMESPACE_REMOTE,  /* only its name is here: another cell serves it, or it is still arriving */
} NamespaceStage;

typedef struct Namespace Namespace;

struct Namespace {
    NamespaceId id;
    const Namespace *parent; /* NULL for the root */
    Str path;                /* "org/group/"; empty for the root */
    const uint8_t *hash_key; /* NAME_HASH_KEY_SIZE bytes that hide its names in storage keys */
    const Json *settings;    /* the stored record */
    NamespaceStage stage;
    Str transfer; /* the id of the move, export or import that its tree is part of; usually empty */

    /* For nearly all namespaces these are empty, and the server's keyring is theirs. */
    const Namespace *sealable; /* the nearest that has a seal of its own: itself, or one above */
    Str session;               /* the sealable namespace's, while storage shows it as unsealed */
    struct Barrier *barrier;   /* the sealable namespace's, while this node has its keys */
};

#define NOT_SEALABLE "namespace is not sealable"

static inline bool namespace_is_sealed(const Namespace *ns)
{
    return ns->sealable != NULL && ns->barrier == NULL;
}

bool namespace_is(const Namespace *a, const Namespace *b);
/* Whether `inner` is `outer` or lies anywhere below it. */
bool namespace_contains(const Namespace *outer, const Namespace *inner);
const Namespace *namespace_top(const Namespace *ns);

/* The cell that serves a remote namespace; 0 for none. */
int64_t namespace_cell(const Namespace *ns);
/* Fails with ERR_INVALID, and says where the namespace is, if it is NAMESPACE_REMOTE. */
RESULT namespace_require_here(const Namespace *ns);

static inline Str namespace_id_bytes(const NamespaceId *id)
{
    return str_bytes(id->bytes, sizeof id->bytes);
}

/* The id as the API and tokens write it: 32 hex digits, the six characters of a short one, or "root". */
Str namespace_id_format(Arena *arena, NamespaceId id);
MUST_USE bool namespace_id_parse(Str text, NamespaceId *out);
bool namespace_id_is_short(NamespaceId id);

/* Its UUID in the API: the one that OpenBao gave it, or else the bytes of its id. */
Str namespace_uuid(Arena *arena, const Namespace *ns);

/* Text from which a namespace's rows can be found even after it is deleted. It starts with the id and a space. What is
 * made of it has only its id and its hash key, and `root` as its parent. */
Str namespace_storage_ref(Arena *arena, const Namespace *ns);
RESULT namespace_from_storage_ref(Arena *arena, const Namespace *root, Str storage_ref, const Namespace **out);
