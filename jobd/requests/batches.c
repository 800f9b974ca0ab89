#include "jobd/requests/batches.h"

#include <inttypes.h>

#include "storage/interface/name.h"

/* A record can be far larger than its row in a batch, which has only a bit for some cells. */
enum {
    MOST_GROWTH = 4
};

bool batches_init(struct batches *batches, const struct request *request, struct error *error)
{
    const struct slice *frames = request->items;
    size_t left = request->item_count;
    size_t most = left / (ROW_BATCH_HEAD_FRAMES + ROW_ARRAY_FRAMES) + 1;
    *batches = (struct batches){memory_new(most, sizeof *batches->items),
                                memory_new(most, sizeof *batches->columns), 0};
    bool ok = true;
    for (; ok && left > 0; batches->count++) {
        ok = row_batch_parse(&batches->items[batches->count], &batches->columns[batches->count],
                             &frames, &left, error);
    }
    return ok;
}

void batches_fini(struct batches *batches)
{
    for (size_t i = 0; i < batches->count; i++) {
        schema_fini(&batches->columns[i]);
    }
    free(batches->columns);
    free(batches->items);
}

bool batches_refuse_table(const struct exchange *exchange, const char *cause, struct error *error)
{
    return fail_as(error, ERROR_MISFIT, "table %s %s",
                   names_label(&exchange->server->catalog, exchange->request->table).text, cause);
}

bool batches_check_table(const struct exchange *exchange, const struct keys *keys,
                         struct error *error)
{
    if (keys->columns->layout == SCHEMA_NONE) {
        return batches_refuse_table(
            exchange, "has no columns; create it with some, or use keys and values", error);
    }
    return !schema_numbers_rows(keys->columns) || keys->type->coding.form == KEY_ROW_NUMBER ||
           batches_refuse_table(exchange, "has keys that are neither a column nor row numbers",
                                error);
}

bool batches_check_growth(const struct exchange *exchange, size_t bytes, struct error *error)
{
    uint64_t limit_mb = MOST_GROWTH * exchange->server->config.max_request_mb;
    return bytes <= limit_mb * MIB ||
           fail_as(error, ERROR_OVER_LIMIT,
                   "as records the rows are over %" PRIu64 " MB; send them in parts", limit_mb);
}
