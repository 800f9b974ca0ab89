/* sum(v1) by id1 */
#include <yakjob/fields.h>

YAK_COLUMNS("id1 text key, v1 i64 sum");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("id1"), yak_field("v1"));
    return 0;
}
