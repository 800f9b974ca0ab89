/* The largest two v3 by id6 */
#include <math.h>
#include <string.h>
#include <yakjob/fields.h>

YAK_COLUMNS("id6 i64 key, first f64, second f64");

struct best {
    double first;
    double second;
};

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    int64_t id6 = yak_i64(yak_field("id6"));
    struct best one = {yak_f64(yak_field("v3")), -INFINITY};
    yak_emit(&id6, sizeof id6, &one, sizeof one);
    return 0;
}

static struct best gather(void)
{
    struct best all = {-INFINITY, -INFINITY};
    for (const char *value; yak_next_value(&value, NULL);) {
        struct best some;
        memcpy(&some, value, sizeof some);
        all.second = fmax(fmin(all.first, some.first), fmax(all.second, some.second));
        all.first = fmax(all.first, some.first);
    }
    return all;
}

int yak_combine(const char *key, size_t key_len)
{
    struct best all = gather();
    yak_emit(key, key_len, &all, sizeof all);
    return 0;
}

int yak_reduce(const char *key, size_t key_len)
{
    struct best all = gather();
    int64_t id6;
    memcpy(&id6, key, sizeof id6);
    yak_row(id6, all.first, all.second);
    return 0;
}
