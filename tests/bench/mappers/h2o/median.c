/* The median and the standard deviation of v3 by id4, id5 */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <yakjob/fields.h>

YAK_COLUMNS("id4 i64 key, id5 i64 key, median f64, deviation f64");

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    int64_t ids[] = {yak_i64(yak_field("id4")), yak_i64(yak_field("id5"))};
    yak_emit_f64(ids, sizeof ids, yak_f64(yak_field("v3")));
    return 0;
}

static int compare(const void *a, const void *b)
{
    double x = *(const double *)a;
    double y = *(const double *)b;
    return (x > y) - (x < y);
}

int yak_reduce(const char *key, size_t key_len)
{
    static double *values;
    static size_t capacity;
    size_t count = 0;
    double sum = 0;
    for (const char *value; yak_next_value(&value, NULL); count++) {
        if (count == capacity) {
            capacity = 2 * capacity + 16;
            double *grown = realloc(values, capacity * sizeof *values);
            if (grown == NULL) {
                yak_fail("a group has too many rows; raise yak.memory-mb");
            }
            values = grown;
        }
        memcpy(&values[count], value, sizeof *values);
        sum += values[count];
    }
    if (count == 0) {
        return 0;
    }
    double squares = 0;
    for (size_t i = 0; i < count; i++) {
        squares += pow(values[i] - sum / (double)count, 2);
    }
    qsort(values, count, sizeof *values, compare);
    int64_t ids[2];
    memcpy(ids, key, sizeof ids);
    yak_row(ids[0], ids[1], (values[(count - 1) / 2] + values[count / 2]) / 2,
            yak_if(count > 1, sqrt(squares / (double)(count - 1))));
    return 0;
}
