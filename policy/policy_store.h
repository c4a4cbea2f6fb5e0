/* The policies of a namespace. Each is a record, compiled when it enters the cache. */
#pragma once

#include "api/tasks/task_queue.h"
#include "policy/identity_template.h"
#include "policy/policy_parser.h"

typedef struct {
    Str text; /* as it was written */
    int64_t version;
    Time modified_at;
    Time expires_at; /* or NEVER */
    bool cas_required;
    TemplateAllowance allowance;
    RuleSet rules;
} Policy;

/* Sets `out` to NULL if there is none, or it has expired. The built-in policies are in every namespace; `root` has no
 * rules, since the ACL knows it by name. */
RESULT policy_get(Txn *txn, const Namespace *ns, Str name, const Policy **out);

/* The record alone, even if it has expired; NULL if there is none. */
RESULT policy_get_stored(Txn *txn, const Namespace *ns, Str name, const Policy **out);

/* Stores all of `policy` but its rules. Fails with ERR_INVALID if the text does not compile or the name is reserved. */
RESULT policy_put(Txn *txn, const Namespace *ns, Str name, const Policy *policy);

/* Deleting what is absent succeeds. Fails with ERR_INVALID for a built-in policy. */
RESULT policy_delete(Txn *txn, const Namespace *ns, Str name);
/* The same without that check: `default` goes back to its built-in rules. */
RESULT policy_delete_stored(Txn *txn, const Namespace *ns, Str name);

/* The whole names, sorted, of the policies at or below a folder, which is empty or ends in `/`. Of the built-in ones
 * only `default` is among them; policies that have just expired may be. */
RESULT policy_list(Txn *txn, const Namespace *ns, Str folder, StrList *out);
/* Part of that list, which has at least the first `limit` names that sort after `after`. */
RESULT policy_list_after(Txn *txn, const Namespace *ns, Str folder, Str after, size_t limit, StrList *out);

/* Removes the record of a policy that has expired. */
extern const TaskKind EXPIRE_POLICY_TASK;
