/* max(v1) - min(v2) by id3 */
#include <string.h>
#include <yakjob/fields.h>

YAK_COLUMNS("id3 text key, range i64");

struct ends {
    int64_t high;
    int64_t low;
};

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    struct yak_text id3 = yak_field("id3");
    struct ends one = {yak_i64(yak_field("v1")), yak_i64(yak_field("v2"))};
    yak_emit(id3.data, id3.len, &one, sizeof one);
    return 0;
}

static struct ends gather(void)
{
    struct ends all = {INT64_MIN, INT64_MAX};
    for (const char *value; yak_next_value(&value, NULL);) {
        struct ends some;
        memcpy(&some, value, sizeof some);
        all.high = some.high > all.high ? some.high : all.high;
        all.low = some.low < all.low ? some.low : all.low;
    }
    return all;
}

int yak_combine(const char *key, size_t key_len)
{
    struct ends all = gather();
    yak_emit(key, key_len, &all, sizeof all);
    return 0;
}

int yak_reduce(const char *key, size_t key_len)
{
    struct ends all = gather();
    yak_row(yak_text_of(key, key_len), all.high - all.low);
    return 0;
}
