/* Counts flights by the state of their origin, which is the key of the look-up table airports. */
#include <yakjob/fields.h>

YAK_COLUMNS("state text key, flights i64 sum");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_lookup_field("airports", yak_field("origin"), "state"), 1);
    return 0;
}
