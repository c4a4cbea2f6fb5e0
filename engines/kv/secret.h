/* A secret's records. One holds its metadata and its newest data, so that the usual read needs no other; each older
 * version that is kept has one of its own. The `path` of a secret is relative to the request's mount. */
#pragma once

#include "engines/kv/read_limits.h"
#include "engines/kv/settings.h"

#define KV_SECRETS_FOLDER STR("secret/")

typedef struct {
    Time created_at;
    Time deleted_at; /* 0 if no deletion is set; may be in the future */
    bool deleted;    /* deleted by a request, which holds even if the clock is before `deleted_at` */
    bool destroyed;
    KvLimits limits;
    int64_t reads; /* counted only under a read limit */
} KvVersion;

typedef struct {
    Time created_at;
    Time updated_at;
    int64_t current_version; /* 0 while it has metadata alone */
    int64_t oldest_version;  /* as the API reports it: 0 until a version has been dropped */
    int64_t metadata_version;
    KvSettings settings;
    KvLimits limits;
    const Json *custom_metadata; /* NULL or an object that is not empty */
    KvVersion *versions;         /* without gaps, ending with the current one */
    size_t version_count;
    const Json *data; /* of the current version */
    int64_t
        history_growth; /* in an edited copy, for quotas: how many bytes the edits have added to the older versions */
} KvSecret;

/* The field `path` of routes that name a secret or a folder. */
extern const Field KV_PATH_FIELDS[];

/* Sets `out` to NULL if there is none. */
RESULT kv_secret_get(const Request *request, Str path, const KvSecret **out);

/*
 * kv_secret_peek is kv_secret_get with a result that lasts only as long as `holder`. kv_secret_decode reads the secret
 * in a document that view_each has found.
 */
RESULT kv_secret_peek(const Request *request, Str path, Arena *holder, const KvSecret **out);
RESULT kv_secret_decode(Arena *arena, const Json *document, const KvSecret **out);

/* Makes a copy to change, with room for one more version. If `secret` is NULL it is a new one. */
RESULT kv_secret_edit(const Request *request, const KvSecret *secret, KvSecret *out);

/* Fails with ERR_INVALID if the change would pass a quota of the namespace. */
RESULT kv_secret_put(const Request *request, Str path, const KvSecret *secret);

/*
 * Stores a secret that comes with its history, in place of any at the path. `data` has an item for each of its
 * versions, NULL for one that is destroyed.
 */
RESULT kv_secret_replace(const Request *request, Str path, const KvSecret *secret, const Json *const *data);

/* A secret as version 1 of the engine writes it. */
KvSecret kv_secret_unversioned(const Request *request, const Json *data);

/* Deletes the secret with all its versions. Deleting what is absent succeeds. */
RESULT kv_secret_delete(const Request *request, Str path);

/* The number of the oldest version in `versions`. */
int64_t kv_secret_first_version(const KvSecret *secret);

/* NULL if that version is not kept, or `secret` is NULL. */
KvVersion *kv_secret_version(const KvSecret *secret, int64_t number);

/* The data of a version that is kept and not destroyed. */
RESULT kv_secret_data(const Request *request, Str path, const KvSecret *secret, int64_t number, const Json **out);

/* These two change a copy from kv_secret_edit, which the caller then puts. Adding drops versions past the limit. */
RESULT kv_secret_add_version(const Request *request, Str path, KvSecret *secret, KvSettings in_force, const Json *data);
RESULT kv_secret_destroy_version(const Request *request, Str path, KvSecret *secret, int64_t number);

/* A Backend's `measure`. A secret's bytes are those of its path, and of its custom metadata and versions as JSON. */
RESULT kv_measure(View storage, int64_t most_secrets, Usage *total);

/* The existence check of a route with the field `path`. */
RESULT kv_secret_exists(Request *request, bool *out);

/* The handler that answers HEAD with that check. */
RESULT kv_answer_head(Request *request, Response *response);

/* The page of names that a list or scan of the field `path` asks for, and that folder, empty or ending in `/`. */
RESULT kv_secret_names(const Request *request, Str *folder, StrList *out);
/* As response_list, but an empty scan answers 200, as OpenBao's does. */
void kv_answer_list(const Request *request, Response *response, StrList names, const Json *details);
/* The handler that answers with the names alone. */
RESULT kv_list_secrets(Request *request, Response *response);

/* Answers 404 without a body, which is how clients tell a missing secret from a missing route. */
RESULT kv_nothing_to_patch(Response *response);

/* Whether it is neither deleted nor destroyed. */
bool kv_version_is_live(const KvVersion *version, Time now);
/* A version that is no longer live keeps its time of deletion. */
void kv_version_delete(KvVersion *version, Time now);

/* The limits on a version that is kept: its own and its secret's. */
KvLimits kv_secret_limits(const KvSecret *secret, int64_t number);

/* Whether the version is kept, live and within those limits. `secret` may be NULL. */
bool kv_secret_is_readable(const KvSecret *secret, int64_t number, Time now);

/* When a version that becomes readable now is to be deleted, or 0. */
Time kv_version_deadline(KvSettings in_force, Time now);

/* The members that replies give for a version that is kept. */
Json *kv_version_describe(Arena *arena, const KvSecret *secret, int64_t number);
