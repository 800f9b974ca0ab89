/* sum(v1), mean(v3) by id3 */
#include <yakjob/fields.h>

YAK_COLUMNS("id3 text key, v1 i64 sum, v3 f64 mean");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("id3"), yak_field("v1"), yak_field("v3"));
    return 0;
}
