/* max(v3) by id2 where id5 < 4 */
#include <yakjob/fields.h>

YAK_COLUMNS("id2 text key, v3 f64 max");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    if (yak_i64(yak_field("id5")) < 4) {
        yak_row(yak_field("id2"), yak_field("v3"));
    }
    return 0;
}
