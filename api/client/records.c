/* Reads and writes of records. */
#include "api/client/call.h"

/* The protocol answers a missing key as it does an empty value, so that takes a second look. */
enum yakjob_result yakjob_get(struct yakjob_client *client, uint32_t table, struct yakjob_bytes key,
                              struct yakjob_bytes *value)
{
    struct message request = call_start_on_table(client, YAKJOB_READ, 0, table);
    message_add(&request, slice_of_bytes(key));
    enum yakjob_result result = call_finish(client, &request, CALL_REPEATABLE, 1);
    *value = result == YAKJOB_OK ? bytes_of_slice(message_frame(&client->response, 1))
                                 : (struct yakjob_bytes){0};
    if (result != YAKJOB_OK || value->len > 0) {
        return result;
    }
    /* A scan of just this key gives its presence and its value from one moment. */
    request = call_start_on_table(client, YAKJOB_SCAN, 0, table);
    char *next = memory_copy(slice_of_bytes(key));
    struct yakjob_bytes frames[] = {{0}, key, {next, key.len + 1}, {0}, {0}, {0}};
    call_add_list(&request, &(struct yakjob_list){frames, COUNT_OF(frames)});
    free(next);
    result = call_finish(client, &request, CALL_REPEATABLE, 0);
    bool found = result == YAKJOB_OK && client->response.count == 3;
    *value = found ? bytes_of_slice(message_frame(&client->response, 2)) : (struct yakjob_bytes){0};
    return result;
}

enum yakjob_result yakjob_count(struct yakjob_client *client, uint32_t table,
                                const struct yakjob_range *range, const struct yakjob_list *options,
                                uint64_t *count)
{
    struct message request = call_start_on_table(client, YAKJOB_COUNT, 0, table);
    call_add_bounds(&request, range);
    call_add_option(&request, "end", "exclusive");
    call_add_list(&request, options);
    enum yakjob_result result =
        call_finish_u64(client, &request, CALL_REPEATABLE | CALL_LONG, count);
    if (result == YAKJOB_OK && range != NULL && range->limit != 0) {
        *count = MIN(*count, range->limit);
    }
    return result;
}

enum yakjob_result yakjob_split_points(struct yakjob_client *client, uint32_t table,
                                       const struct yakjob_range *range, uint32_t parts,
                                       struct yakjob_list *keys)
{
    struct message request = call_start_on_table(client, YAKJOB_SPLIT_POINTS, 0, table);
    call_add_u32(&request, parts);
    call_add_bounds(&request, range);
    return call_finish_list(client, &request, CALL_REPEATABLE, 0, keys);
}

static enum yakjob_result write_list(struct yakjob_client *client, uint8_t type, uint32_t table,
                                     const struct yakjob_list *list, unsigned flags)
{
    if (list->count == 0) {
        return YAKJOB_OK;
    }
    struct message request = call_start_on_table(client, type, flags, table);
    call_add_list(&request, list);
    return call_finish(client, &request, CALL_ONCE, 0);
}

enum yakjob_result yakjob_put(struct yakjob_client *client, uint32_t table,
                              const struct yakjob_list *records, unsigned flags)
{
    return write_list(client, YAKJOB_PUT, table, records, flags);
}

enum yakjob_result yakjob_delete(struct yakjob_client *client, uint32_t table,
                                 const struct yakjob_list *keys, unsigned flags)
{
    return write_list(client, YAKJOB_DELETE, table, keys, flags);
}

enum yakjob_result yakjob_delete_range(struct yakjob_client *client, uint32_t table,
                                       const struct yakjob_range *range, unsigned flags)
{
    struct message request = call_start_on_table(client, YAKJOB_DELETE_RANGE, flags, table);
    call_add_limit(&request, range);
    call_add_bounds(&request, range);
    return call_finish(client, &request, CALL_LONG, 0);
}

enum yakjob_result yakjob_compare_and_swap(struct yakjob_client *client, uint32_t table,
                                           struct yakjob_bytes key,
                                           const struct yakjob_bytes *expected,
                                           const struct yakjob_bytes *value, unsigned flags,
                                           bool *swapped)
{
    unsigned absent = (expected == NULL ? YAKJOB_SWAP_EXPECT_ABSENT : 0U) |
                      (value == NULL ? YAKJOB_SWAP_DELETE : 0U);
    struct message request =
        call_start_on_table(client, YAKJOB_COMPARE_AND_SWAP, flags | absent << 8, table);
    message_add(&request, slice_of_bytes(key));
    message_add(&request, expected != NULL ? slice_of_bytes(*expected) : slice_of(NULL, 0));
    message_add(&request, value != NULL ? slice_of_bytes(*value) : slice_of(NULL, 0));
    enum yakjob_result result = call_finish(client, &request, CALL_ONCE, 1);
    *swapped = result == YAKJOB_OK && slice_is(message_frame(&client->response, 1), "\1");
    return result;
}

enum yakjob_result yakjob_increment(struct yakjob_client *client, uint32_t table,
                                    struct yakjob_bytes key, int64_t amount, unsigned flags,
                                    int64_t *sum)
{
    struct message request = call_start_on_table(client, YAKJOB_INCREMENT, flags, table);
    message_add(&request, slice_of_bytes(key));
    message_add_u64(&request, (uint64_t)amount);
    return call_finish_u64(client, &request, CALL_ONCE, (uint64_t *)sum);
}
