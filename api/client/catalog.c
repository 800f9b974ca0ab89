/* The names and descriptions of tables. */
#include "api/client/call.h"

/* The response has `frames` frames, of which the first is the table. */
static enum yakjob_result ask_for_number(struct yakjob_client *client, uint8_t type,
                                         const char *name, size_t frames, uint32_t *table)
{
    struct message request = call_start(client, type, 0);
    message_add(&request, slice_of_text(name));
    enum yakjob_result result = call_finish(client, &request, CALL_REPEATABLE, frames);
    if (result != YAKJOB_OK) {
        return result;
    }
    struct slice frame = message_frame(&client->response, 1);
    if (frame.len != sizeof *table) {
        return link_garbled(&client->link);
    }
    *table = load_u32(frame.data);
    return YAKJOB_OK;
}

enum yakjob_result yakjob_find_table(struct yakjob_client *client, const char *name,
                                     uint32_t *table)
{
    return ask_for_number(client, YAKJOB_FIND_TABLE, name, 1, table);
}

enum yakjob_result yakjob_reserve_table(struct yakjob_client *client, const char *name,
                                        uint32_t *table, bool *is_new)
{
    enum yakjob_result result = ask_for_number(client, YAKJOB_RESERVE_TABLE, name, 2, table);
    *is_new = result == YAKJOB_OK && slice_is(message_frame(&client->response, 2), "\1");
    return result;
}

enum yakjob_result yakjob_create_table(struct yakjob_client *client, const char *name,
                                       const char *columns, uint32_t *table)
{
    bool is_new;
    enum yakjob_result result =
        name != NULL ? yakjob_reserve_table(client, name, table, &is_new) : YAKJOB_OK;
    if (result != YAKJOB_OK) {
        return result;
    }
    struct message request = call_start_on_table(client, YAKJOB_CREATE_TABLE, 0, *table);
    message_add(&request, slice_of_text(columns));
    message_add(&request, slice_of_text(name != NULL ? name : ""));
    return call_finish(client, &request, CALL_ONCE, 0);
}

static void add_name(struct message *request, const char *name)
{
    message_add(request, slice_of_text(name != NULL ? name : ""));
}

enum yakjob_result yakjob_rename_table(struct yakjob_client *client, uint32_t table,
                                       const char *name)
{
    return yakjob_rename_table_from(client, table, NULL, name);
}

enum yakjob_result yakjob_rename_table_from(struct yakjob_client *client, uint32_t table,
                                            const char *present_name, const char *name)
{
    struct message request = call_start_on_table(client, YAKJOB_RENAME_TABLE, 0, table);
    add_name(&request, name);
    add_name(&request, present_name);
    return call_finish(client, &request, CALL_ONCE, 0);
}

enum yakjob_result yakjob_drop_table(struct yakjob_client *client, uint32_t table,
                                     const char *present_name)
{
    struct message request = call_start_on_table(client, YAKJOB_DROP_TABLE, 0, table);
    add_name(&request, present_name);
    return call_finish(client, &request, CALL_LONG, 0);
}

enum yakjob_result yakjob_describe_tables(struct yakjob_client *client, const uint32_t *tables,
                                          size_t table_count, unsigned flags,
                                          const struct yakjob_list **descriptions, size_t *count)
{
    struct message request = call_start(client, YAKJOB_DESCRIBE_TABLES, flags);
    for (size_t i = 0; i < table_count; i++) {
        call_add_u32(&request, tables[i]);
    }
    unsigned manner = CALL_REPEATABLE | (flags & YAKJOB_DESCRIBE_COUNT ? CALL_LONG : 0);
    struct yakjob_list list;
    enum yakjob_result result = call_finish_list(client, &request, manner, 0, &list);
    struct yakjob_list *found = client->array =
        memory_resize(client->array, (list.count + 1) * sizeof *found);
    *descriptions = found;
    *count = 0;
    for (size_t start = 0, at = 0; at < list.count; at++) {
        if (list.items[at].len == 0) {
            found[(*count)++] = (struct yakjob_list){list.items + start, at - start};
            start = at + 1;
        }
    }
    bool is_short = result == YAKJOB_OK && *count < table_count;
    return is_short ? link_garbled(&client->link) : result;
}
