/* Sums revenue by IP address, over any table that has those two columns. */
#include <yakjob/fields.h>

YAK_COLUMNS("ip text key, revenue f64 sum");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    double revenue;
    if (!yak_to_f64(yak_field("revenue"), &revenue)) {
        return 1;
    }
    yak_row(yak_field("ip"), revenue);
    return 0;
}
