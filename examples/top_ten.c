/* Sorts what average.c made, longest delay first. `yakjob scan TABLE --limit 10` shows the top. */
#include <yakjob/fields.h>

YAK_COLUMNS("delay f64 key desc, origin text key");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("delay"), yak_field("origin"));
    return 0;
}
