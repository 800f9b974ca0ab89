/* A join with the table medium, whose key is id2. The parameter outer keeps all rows. */
#include <yakjob/fields.h>

YAK_COLUMNS("id1 i64, id2 i64, id3 i64 key, id4 text, id5 text, id6 text, v1 f64, "
            "right_id1 i64, right_id4 text, right_id5 text, right_v2 f64");

static bool is_outer;

int yak_init(void)
{
    is_outer = yak_param("outer", NULL) != NULL;
    return 0;
}

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    struct yak_text id = yak_field("id2");
    struct yak_text v2 = yak_lookup_field("medium", id, "v2");
    if (v2.data != NULL || is_outer) {
        yak_row(yak_field("id1"), yak_field("id2"), yak_field("id3"), yak_field("id4"),
                yak_field("id5"), yak_field("id6"), yak_field("v1"),
                yak_lookup_field("medium", id, "id1"), yak_lookup_field("medium", id, "id4"),
                yak_lookup_field("medium", id, "id5"), v2);
    }
    return 0;
}
