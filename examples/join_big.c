/* Counts orders by their customer's country. The inputs are the tables customers and orders. */
#include <stdlib.h>
#include <yakjob/fields.h>

YAK_COLUMNS("country text key, orders i64 sum");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_emit_record(yak_field(yak_from("customers") ? "id" : "customer"));
    return 0;
}

/* An id may occur twice among the customers. As in SQL, its orders then count for both. */
int yak_reduce(const char *key, size_t key_len)
{
    struct yak_text *countries = NULL;
    size_t count = 0;
    int64_t orders = 0;
    while (yak_next_value(NULL, NULL)) {
        if (yak_from("orders")) {
            orders++;
        } else if (key_len > 0) { /* A missing id matches nothing. */
            struct yak_text *grown = realloc(countries, (count + 1) * sizeof *countries);
            if (grown == NULL) {
                yak_fail("an id has too many customers; raise yak.memory-mb");
            }
            countries = grown;
            countries[count++] = yak_keep(yak_field("country"));
        }
    }
    for (size_t i = 0; orders > 0 && i < count; i++) {
        yak_row(countries[i], orders);
    }
    if (orders > 0 && count == 0) {
        yak_row(YAK_NULL, orders);
    }
    free(countries);
    return 0;
}
