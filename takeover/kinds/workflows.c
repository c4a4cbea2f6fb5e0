/* Stored workflows, whose members are the same in both servers. */
#include "base/json/numbers.h"
#include "server/workflows/workflow_parser.h"
#include "takeover/kinds/kinds.h"
#include "takeover/kinds/plain_records.h"

#define WORKFLOW_ROWS "workflows/"

static RESULT copy_members(UNUSED const Item *item, const Json *from, Json *out)
{
    json_set_str(out, "workflow", json_get_str(from, "workflow"));
    json_set_str(out, "description", json_get_str(from, "description"));
    json_set_bool(out, "allow_unauthenticated", json_get_bool(from, "allow_unauthenticated"));
    json_set_bool(out, "cas_required", json_get_bool(from, "cas_required"));
    json_set_int(out, "version", json_get_count(from, "version"));
    return OK;
}

static RESULT to_record(const Item *item, const Json *row, Json *out)
{
    Workflow parsed;
    GUARD(workflow_parse(item->arena, json_get_str(row, "workflow"), &parsed));
    return copy_members(item, row, out);
}

static RESULT check_source(const Item *item, UNUSED const Json *record)
{
    return item_require_openbao(item, 6, "workflows");
}

static const PlainRecords WORKFLOWS = {
    WORKFLOW_ROWS, WORKFLOWS_FOLDER, "sys/workflows/manage/",     &JSON_RECORD,
    to_record,     copy_members,     .after_write = check_source,
};

PLAIN_KIND(WORKFLOW_KIND, WORKFLOWS, .name = "workflows", .rows = WORKFLOW_ROWS);
