/* Requests on the names of tables, and for their descriptions. */
#include <inttypes.h>

#include "api/common/wire/job_names.h"
#include "jobd/requests/handlers.h"
#include "storage/interface/name.h"

#define MAX_COUNTED_BYTES (256 * MIB)

bool handle_find_table(struct exchange *exchange, struct error *error)
{
    uint32_t id = 0;
    bool ok = names_find(&exchange->server->catalog, exchange->request->name, &id, error);
    message_add(&exchange->reply->body, slice_of(&id, sizeof id));
    return ok;
}

bool handle_reserve_table(struct exchange *exchange, struct error *error)
{
    uint32_t id;
    bool is_new;
    bool ok =
        names_reserve(&exchange->server->catalog, exchange->request->name, &id, &is_new, error);
    message_add(&exchange->reply->body, slice_of(&id, sizeof id));
    message_add(&exchange->reply->body, slice_of(&is_new, 1));
    return ok;
}

bool handle_rename_table(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    return names_rename(&exchange->server->catalog, request->table, request->present_name,
                        request->name, error);
}

static void add_content(struct message *body, const struct description *table, bool with_rows)
{
    const struct table_content *content = &table->content;
    message_add_field(body, "columns", buffer_slice(&content->columns));
    message_add_field(body, "created", slice_of_text(content->is_created ? "true" : ""));
    message_add_field(body, "key_type", buffer_slice(&content->key_type));
    message_add_field(body, "key_order", slice_of_text(content->has_unsorted_keys ? "value" : ""));
    if (with_rows && content->how_counted != ROWS_UNKNOWN) {
        message_add_number(body, content->how_counted == ROWS_COUNTED ? "rows" : "rows_estimate",
                           (int64_t)content->rows);
    }
    if (content->last_apid != 0) {
        message_add_number(body, "job", (int64_t)content->last_apid);
    }
    if (table->last_job.apid != 0) {
        message_add_field(body, "job_type", slice_of_text(job_type_name(table->last_job.type)));
        message_add_field(body, "mapper", job_record_detail(&table->last_job, "mapper"));
    }
}

/* One damaged table must not hide the others. */
static void add_description(struct exchange *exchange, uint32_t id)
{
    struct server *server = exchange->server;
    struct message *body = &exchange->reply->body;
    bool with_rows = exchange->request->flags[0] & YAKJOB_DESCRIBE_COUNT;
    struct description table;
    struct error error;
    bool ok = description_init(&table, &server->catalog, id, with_rows ? MAX_COUNTED_BYTES : 0,
                               &server->stopping, &error);
    message_add_number(body, "table", id);
    message_add_field(body, "name", slice_of_text(table.name));
    message_add_field(body, "exists", slice_of_text(table.info.exists ? "true" : "false"));
    message_add_field(body, "truncated", slice_of_text(table.is_truncated ? "true" : ""));
    message_add_number(body, "bytes", (int64_t)table.info.file_size);
    message_add_field(body, "merge", slice_of_text(merge_name(table.info.settings.op)));
    if (table.info.exists) {
        message_add_number(body, "changed_ms", table.info.changed_ns / 1000000);
    }
    add_content(body, &table, with_rows);
    message_add_field(body, "error", slice_of_text(ok ? "" : error.message));
    message_add(body, slice_of(NULL, 0));
    description_fini(&table);
}

bool handle_describe_tables(struct exchange *exchange, struct error *error)
{
    const struct request *request = exchange->request;
    struct buffer ids = {0};
    for (size_t i = 0; i < request->item_count; i++) {
        buffer_append(&ids, request->items[i]);
    }
    bool ok = ids.len > 0 || names_list_tables(&exchange->server->catalog, &ids, error);
    for (size_t at = 0; ok && at < ids.len; at += sizeof(uint32_t)) {
        add_description(exchange, load_u32(ids.data + at));
        ok = exchange_check_size(exchange, "ask for fewer tables", error);
    }
    buffer_fini(&ids);
    return ok;
}
