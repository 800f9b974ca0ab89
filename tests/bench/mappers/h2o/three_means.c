/* The means of v1, v2 and v3 by id4 */
#include <yakjob/fields.h>

YAK_COLUMNS("id4 i64 key, v1 f64 mean, v2 f64 mean, v3 f64 mean");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("id4"), yak_field("v1"), yak_field("v2"), yak_field("v3"));
    return 0;
}
