#include "cli/io/seal_status.h"

#include "cli/io/output.h"
#include "cli/io/table.h"
#include "cli/io/value_text.h"

#define SEAL_SHAPE                                                                                                    \
    "{\"type\":\"\",\"initialized\":false,\"sealed\":true,\"t\":0,\"n\":0,\"progress\":0,\"nonce\":\"\",\"version\":" \
    "\"\","                                                                                                           \
    "\"commit_date\":\"\",\"migration\":false,\"recovery_seal\":false,\"build_date\":\"\"}"

static void add_if_known(Table *table, const char *label, const Json *status, const char *member)
{
    if (json_get_str(status, member).len > 0)
        table_add_row(table, label, json_get_str(status, member));
}

static void add_seal(Table *table, const Json *status)
{
    table_add_row(table, "Seal Type", json_get_str(status, "type"));
    add_if_known(table, "Recovery Seal Type", status, "recovery_seal_type");
    table_add_json_row(table, "Initialized", json_get(status, "initialized"));
    table_add_json_row(table, "Sealed", json_get(status, "sealed"));
    table_add_json_row(table, json_get_bool(status, "recovery_seal") ? "Total Recovery Shares" : "Total Shares",
                       json_get(status, "n"));
    table_add_json_row(table, "Threshold", json_get(status, "t"));
    if (json_get_bool(status, "sealed")) {
        table_add_row(table, "Unseal Progress",
                      format_fraction(table->arena, json_get(status, "progress"), json_get(status, "t")));
        table_add_row(table, "Unseal Nonce", json_get_str(status, "nonce"));
    }
    if (json_get_bool(status, "migration"))
        table_add_row(table, "Seal Migration in Progress", STR("true"));
}

static void add_node(Table *table, const Json *status)
{
    add_if_known(table, "Version", status, "version");
    add_if_known(table, "Coffer", status, "coffer_version");
    add_if_known(table, "Storage Type", status, "storage_type");
    add_if_known(table, "Cluster Name", status, "cluster_name");
    add_if_known(table, "Cluster ID", status, "cluster_id");
    if (json_get(status, "ha_enabled") != NULL)
        table_add_json_row(table, "HA Enabled", json_get(status, "ha_enabled"));
    if (!json_get_bool(status, "ha_enabled") || json_get_bool(status, "sealed"))
        return;
    const bool is_active = json_get_bool(status, "is_self");
    const Str leader = json_get_str(status, "leader_address");
    table_add_row(table, "HA Cluster", json_get_str(status, "leader_cluster_address"));
    table_add_row(table, "HA Mode", is_active ? STR("active") : STR("standby"));
    if (is_active)
        add_if_known(table, "Active Since", status, "active_time");
    else
        table_add_row(table, "Active Node Address", leader.len > 0 ? leader : STR("<none>"));
}

Result status_print_seal(const Invocation *invocation, const Json *seal)
{
    const Json *status = output_completed(invocation->arena, SEAL_SHAPE, seal);
    if (!output_is_table(invocation))
        return output_object(invocation, status);
    Table table = table_new(invocation->arena, "Key|Value");
    add_seal(&table, status);
    add_node(&table, status);
    table_print(&table);
    return OK;
}

Result status_print_node(Invocation *invocation, const Json *seal)
{
    Json *status = json_copy_object(invocation->arena, seal);
    const Json *leader = NULL;
    const Result asked = invocation_fetch(invocation, "GET", STR("sys/leader"), NULL, &leader);
    /* Only a node of a cluster refuses this for being sealed. */
    if (asked.kind == ERR_UNAVAILABLE && json_get_bool(seal, "sealed"))
        json_set_bool(status, "ha_enabled", true);
    else
        GUARD(asked);
    JSON_EACH_MEMBER (member, leader)
        json_set_key(status, member->key, member->value);
    return status_print_seal(invocation, status);
}
