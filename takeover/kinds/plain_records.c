#include "takeover/kinds/plain_records.h"

#include "api/records/areas.h"

static View view_of(const Item *item)
{
    return item->mount != NULL ? item->view : view_of_area(item->txn, item->ns, AREA_SYSTEM);
}

static Str name_under(const Item *item, const char *prefix)
{
    return str_concat(item->arena, str_of(prefix), item->name);
}

static RESULT read_row(const PlainRecords *plain, Item *item, Json **record)
{
    item->path = name_under(item, plain->api_path);
    const Json *row = NULL;
    GUARD(item_json(item, &row));
    *record = json_new_object(item->arena);
    GUARD(plain->to_record(item, row, *record));
    return arena_check(item->arena);
}

/* The document as it is stored, whatever its module would decode it into. NULL if there is none. */
static RESULT read_record(const PlainRecords *plain, const Item *item, const Json **out)
{
    return VIEW_GET(view_of(item), plain->type, name_under(item, plain->records), out);
}

static RESULT to_row(const PlainRecords *plain, const Item *item, const Json *record, Json **out)
{
    *out = json_new_object(item->arena);
    GUARD(plain->to_row(item, record, *out));
    return arena_check(item->arena);
}

Result plain_convert(const PlainRecords *plain, Item *item)
{
    Json *record = NULL;
    GUARD(read_row(plain, item, &record));
    if (plain->save != NULL)
        return plain->save(item, record);
    return view_put(view_of(item), plain->type, name_under(item, plain->records), record);
}

/* The two are compared as rows, in which a member that is left out is the same as its default. */
Result plain_verify(const PlainRecords *plain, Item *item)
{
    Json *converted = NULL;
    const Json *stored = NULL;
    GUARD(read_row(plain, item, &converted));
    GUARD(read_record(plain, item, &stored));
    ENSURE(stored != NULL, ERR_INVALID, "the record is absent");
    Json *in_openbao = NULL;
    Json *in_coffer = NULL;
    GUARD(to_row(plain, item, converted, &in_openbao));
    GUARD(to_row(plain, item, stored, &in_coffer));
    return item_expect("the record", in_openbao, in_coffer);
}

Result plain_remove(const PlainRecords *plain, Item *item)
{
    if (plain->save != NULL)
        return plain->save(item, NULL);
    return view_delete(view_of(item), plain->type, name_under(item, plain->records));
}

static RESULT write_if_new(Item *item, void *context)
{
    const PlainRecords *plain = context;
    item->path = name_under(item, plain->api_path);
    bool has_row = false;
    const Json *record = NULL;
    GUARD(read_record(plain, item, &record));
    if (record != NULL)
        GUARD(item_has_row(item, name_under(item, plain->rows), &has_row));
    if (has_row || record == NULL)
        return OK;
    Json *row = NULL;
    GUARD(to_row(plain, item, record, &row));
    GUARD(item_write_json(item, name_under(item, plain->rows), row));
    return plain->after_write != NULL ? plain->after_write(item, record) : OK;
}

Result plain_write_new(const PlainRecords *plain, Item *scope)
{
    const Str records = str_of(plain->records);
    if (str_ends(records, STR("/")))
        return item_each_record(scope, view_of(scope), records, write_if_new, (void *)plain);
    scope->name = STR_EMPTY;
    return write_if_new(scope, (void *)plain);
}
