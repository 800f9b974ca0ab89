/* Counts orders by their customer's country. The inputs are customers and orders, in that order. */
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
    while (yak_next_value(NULL, NULL)) {
        if (yak_from("customers")) {
            country = yak_keep(yak_field("country"));
        } else {
            yak_row(country, 1);
        }
    }
    return 0;
}
