/* Counts flights and averages their delay by origin. top_ten.c ranks the result. */
#include <yakjob/fields.h>

YAK_COLUMNS("origin text key, flights i64 sum, delay f64 mean");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    yak_row(yak_field("origin"), 1, yak_field("delay"));
    return 0;
}
