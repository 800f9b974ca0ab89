/* Adds up orders by city, over JSON like {"customer": {"city": "Oslo"}, "items": [{"price": 5}]}.
 */
#include <yakjob/fields.h>

YAK_COLUMNS("city text key, orders i64 sum, first_item f64 max");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("customer.city"), 1, yak_field("items.0.price"));
    return 0;
}
