/* Counts orders by their customer's country. The inputs are the tables customers and orders. */
#include <yakjob/fields.h>

YAK_COLUMNS("country text key, orders i64 sum");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_emit_record(yak_field(yak_from("customers") ? "id" : "customer"));
    return 0;
}

int yak_reduce(const char *key, size_t key_len)
{
    struct yak_text country = {0};
    int64_t orders = 0;
    while (yak_next_value(NULL, NULL)) {
        if (yak_from("orders")) {
            orders++;
        } else if (key_len > 0) { /* A missing id matches nothing. */
            country = yak_keep(yak_field("country"));
        }
    }
    if (orders > 0) {
        yak_row(country, orders);
    }
    return 0;
}
