/*
 * Sums one field of a Tarantool space's tuples by another. The parameters `by` and `sum` are their
 * numbers, and the summed field is a NUM or a NUM64. A key cannot be empty, so the parameter
 * `empty` names the total of the tuples whose `by` field is.
 *
 *   yakjob run tarantool_totals.c tarantool.0 totals --param by=1 --param sum=2
 *
 * Once it is stored as "totals", a Tarantool client can CALL totals("0", "by=1", "sum=2").
 */
#include <stdlib.h>
#include <string.h>
#include <yakjob/mapper.h>

YAK_MERGE("INT64ADD");

struct field {
    const char *data;
    size_t len;
};

static unsigned long by;
static unsigned long sum;
static struct field empty;

static unsigned long field_number(const char *parameter)
{
    size_t len;
    const char *text = yak_param(parameter, &len);
    if (text == NULL || len == 0 || strspn(text, "0123456789") != len) {
        yak_fail("the parameter `%s` must be the number of a field", parameter);
    }
    return strtoul(text, NULL, 10);
}

int yak_init(void)
{
    by = field_number("by");
    sum = field_number("sum");
    empty.data = yak_param("empty", &empty.len);
    return 0;
}

/* After a 4-byte count, each field follows its length: 7 bits a byte, the high ones first. */
static bool find_field(const char *tuple, size_t size, unsigned long number, struct field *field)
{
    size_t at = 4;
    for (unsigned long i = 0; i <= number; i++) {
        size_t len = 0;
        do {
            if (at >= size) {
                return false;
            }
            len = len << 7 | (tuple[at] & 0x7f);
        } while (tuple[at++] & 0x80);
        if (len > size - at) {
            return false;
        }
        *field = (struct field){tuple + at, len};
        at += len;
    }
    return true;
}

int yak_map(const char *key, size_t key_len, const char *tuple, size_t size)
{
    struct field group;
    struct field amount;
    if (!find_field(tuple, size, by, &group) || !find_field(tuple, size, sum, &amount) ||
        (amount.len != 4 && amount.len != 8)) {
        return 1;
    }
    if (group.len == 0) {
        if (empty.data == NULL || empty.len == 0) {
            yak_fail("a tuple's field %lu is empty; name its total with the parameter `empty`", by);
        }
        group = empty;
    }
    int64_t number = 0;
    memcpy(&number, amount.data, amount.len);
    yak_emit_i64(group.data, group.len, number);
    return 0;
}
