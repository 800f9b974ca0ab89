/* sum(v3) and the count by id1 to id6 */
#include <yakjob/fields.h>

YAK_COLUMNS("id1 text key, id2 text key, id3 text key, id4 i64 key, id5 i64 key, id6 i64 key, "
            "v3 f64 sum, count i64 sum");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("id1"), yak_field("id2"), yak_field("id3"), yak_field("id4"),
            yak_field("id5"), yak_field("id6"), yak_field("v3"), 1);
    return 0;
}
