/* The square of the correlation of v1 and v2 by id2, id4 */
#include <string.h>
#include <yakjob/fields.h>

YAK_COLUMNS("id2 text key, id4 i64 key, r2 f64");

struct sums {
    double n, x, y, xx, yy, xy;
};

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    struct yak_text id2 = yak_field("id2");
    int64_t id4 = yak_i64(yak_field("id4"));
    char group[sizeof id4 + id2.len];
    memcpy(group, &id4, sizeof id4);
    memcpy(group + sizeof id4, id2.data, id2.len);
    double x = yak_f64(yak_field("v1"));
    double y = yak_f64(yak_field("v2"));
    struct sums one = {1, x, y, x * x, y * y, x * y};
    yak_emit(group, sizeof group, &one, sizeof one);
    return 0;
}

static struct sums gather(void)
{
    struct sums all = {0};
    for (const char *value; yak_next_value(&value, NULL);) {
        struct sums some;
        memcpy(&some, value, sizeof some);
        all.n += some.n;
        all.x += some.x;
        all.y += some.y;
        all.xx += some.xx;
        all.yy += some.yy;
        all.xy += some.xy;
    }
    return all;
}

int yak_combine(const char *key, size_t key_len)
{
    struct sums all = gather();
    yak_emit(key, key_len, &all, sizeof all);
    return 0;
}

int yak_reduce(const char *key, size_t key_len)
{
    struct sums all = gather();
    double covariance = all.n * all.xy - all.x * all.y;
    double variances = (all.n * all.xx - all.x * all.x) * (all.n * all.yy - all.y * all.y);
    int64_t id4;
    memcpy(&id4, key, sizeof id4);
    yak_row(yak_text_of(key + sizeof id4, key_len - sizeof id4), id4,
            covariance * covariance / variances);
    return 0;
}
