/*
 * A table with columns, from C: creates example.orders, writes and reads it by row, and adds up a
 * column from its Arrow buffer.
 *
 *   cc orders.c $(pkg-config --cflags --libs yakjob) -o orders && ./orders
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <yakjob/client.h>

static struct yakjob_client *client;

static void check(enum yakjob_result result)
{
    if (result != YAKJOB_OK) {
        fprintf(stderr, "%s\n", yakjob_error(client));
        exit(1);
    }
}

static void add_order(uint32_t orders, int64_t id, const char *day, double amount)
{
    struct yakjob_cell cells[] = {yakjob_cell_i64("id", id), yakjob_cell_text("day", day),
                                  yakjob_cell_f64("amount", amount)};
    check(yakjob_upsert(client, orders, &(struct yakjob_row){cells, 3}, 1, 0));
}

/* The server puts 0 in the place of a null, so a sum need not look at the validity. */
static double add_amounts(uint32_t orders)
{
    struct yakjob_stream *stream;
    check(yakjob_pull(client, orders, NULL, 0, NULL, &stream));
    double sum = 0;
    struct yakjob_batch batch;
    do {
        check(yakjob_stream_next_batch(stream, &batch));
        const struct yakjob_array *amounts = yakjob_batch_find(&batch, "amount", "f64");
        for (size_t i = 0; amounts != NULL && i < batch.rows; i++) {
            double amount;
            memcpy(&amount, (const char *)amounts->data.data + i * sizeof amount, sizeof amount);
            sum += amount;
        }
    } while (batch.count > 0);
    yakjob_stream_close(stream);
    return sum;
}

int main(void)
{
    client = yakjob_client_new(NULL);
    uint32_t orders;
    check(
        yakjob_create_table(client, "example.orders", "id i64 key, day date, amount f64", &orders));
    add_order(orders, 7, "2024-02-29", 9.5);
    add_order(orders, 8, NULL, 0.25);

    struct yakjob_cell id = yakjob_cell_i64("id", 7);
    struct yakjob_row row;
    check(yakjob_get_row(client, orders, &(struct yakjob_row){&id, 1}, &row));
    for (size_t i = 0; i < row.count; i++) {
        printf("%s: %s\n", row.cells[i].name, (const char *)row.cells[i].text.data);
    }
    printf("total: %g\n", add_amounts(orders));
    yakjob_client_free(client);
    return 0;
}
