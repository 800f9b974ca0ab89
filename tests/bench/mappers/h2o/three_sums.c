/* The sums of v1, v2 and v3 by id6 */
#include <yakjob/fields.h>

YAK_COLUMNS("id6 i64 key, v1 i64 sum, v2 i64 sum, v3 f64 sum");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("id6"), yak_field("v1"), yak_field("v2"), yak_field("v3"));
    return 0;
}
