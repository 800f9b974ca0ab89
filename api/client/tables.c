/* Requests to the server and on whole tables. */
#include "api/client/call.h"

enum yakjob_result yakjob_server_info(struct yakjob_client *client, const char **software,
                                      uint64_t *features)
{
    struct message request = call_start(client, YAKJOB_SERVER_INFO, 0);
    struct yakjob_list list;
    enum yakjob_result result =
        call_finish_list(client, &request, CALL_REPEATABLE | CALL_ANY_SERVER, 1, &list);
    if (result == YAKJOB_OK) {
        /* The header is long enough: it ends with the request's ID. */
        *features = load_u64(message_frame(&client->response, 0).data + 3);
        *software = list.items[0].data;
    }
    return result;
}

enum yakjob_result yakjob_stop_server(struct yakjob_client *client)
{
    struct message request = call_start(client, YAKJOB_STOP_SERVER, 0);
    return call_finish(client, &request, CALL_ONCE | CALL_ANY_SERVER, 0);
}

enum yakjob_result yakjob_backup(struct yakjob_client *client, const char *name,
                                 const char **folder)
{
    struct message request = call_start(client, YAKJOB_BACKUP, 0);
    message_add(&request, slice_of_text(name));
    struct yakjob_list list;
    enum yakjob_result result =
        call_finish_list(client, &request, CALL_LONG | CALL_ANY_SERVER, 1, &list);
    *folder = result == YAKJOB_OK ? list.items[0].data : NULL;
    return result;
}

enum yakjob_result yakjob_list_tables(struct yakjob_client *client, const uint32_t **tables,
                                      size_t *count)
{
    struct message request = call_start(client, YAKJOB_LIST_TABLES, 0);
    struct yakjob_list list;
    enum yakjob_result result = call_finish_list(client, &request, CALL_REPEATABLE, 0, &list);
    uint32_t *numbers = client->array = memory_resize(client->array, list.count * sizeof *numbers);
    for (size_t i = 0; i < list.count; i++) {
        if (list.items[i].len != sizeof *numbers) {
            return link_garbled(&client->link);
        }
        numbers[i] = load_u32(list.items[i].data);
    }
    *tables = numbers;
    *count = list.count;
    return result;
}

enum yakjob_result yakjob_open_table(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_list *options)
{
    struct message request = call_start_on_table(client, YAKJOB_OPEN_TABLE, 0, table);
    if (yakjob_list_find(options, "MergeOperator") != NULL) {
        call_add_default(&request, options, "ChangeOperator", "true");
    }
    call_add_list(&request, options);
    return call_finish(client, &request, CALL_LONG, 0);
}

enum yakjob_result yakjob_table_info(struct yakjob_client *client, uint32_t table,
                                     struct yakjob_list *info)
{
    struct message request = call_start_on_table(client, YAKJOB_TABLE_INFO, 0, table);
    return call_finish_list(client, &request, CALL_REPEATABLE, 0, info);
}

enum yakjob_result yakjob_close_table(struct yakjob_client *client, uint32_t table)
{
    struct message request = call_start_on_table(client, YAKJOB_CLOSE_TABLE, 0, table);
    return call_finish(client, &request, CALL_LONG, 0);
}

enum yakjob_result yakjob_truncate(struct yakjob_client *client, uint32_t table)
{
    struct message request = call_start_on_table(client, YAKJOB_TRUNCATE, 0, table);
    return call_finish(client, &request, CALL_LONG, 0);
}

enum yakjob_result yakjob_compact(struct yakjob_client *client, uint32_t table,
                                  const struct yakjob_range *range)
{
    struct message request = call_start_on_table(client, YAKJOB_COMPACT, 0, table);
    call_add_bounds(&request, range);
    return call_finish(client, &request, CALL_LONG, 0);
}
