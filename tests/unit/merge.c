#include "api/common/records/merge.h"

#include "tests/unit/unit.h"

static bool gives(enum merge_operator op, struct slice base, struct slice operand,
                  struct slice expected)
{
    struct merge merge = {0};
    merge_start(&merge, op, MERGE_TO_VALUE);
    merge_add_base(&merge, base);
    merge_add(&merge, operand);
    bool equal = slice_equal(merge_result(&merge), expected);
    merge_fini(&merge);
    return equal;
}

#define NUMBER(type, value) slice_of(&(type){value}, 8)

static void known_results(void)
{
    CU_ASSERT(gives(MERGE_REPLACE, BYTES("a"), BYTES(""), BYTES("")));
    CU_ASSERT(gives(MERGE_APPEND, BYTES("a"), BYTES("b"), BYTES("ab")));
    CU_ASSERT(gives(MERGE_XOR, BYTES("\x0F"), BYTES("\x3C"), BYTES("\x33")));
    CU_ASSERT(gives(MERGE_NULAPPEND, BYTES("a"), BYTES("b"), BYTES("a\0b")));
    CU_ASSERT(gives(MERGE_DMUL, NUMBER(double, 1.5), NUMBER(double, -4), NUMBER(double, -6)));
    CU_ASSERT(gives(MERGE_INT64ADD, NUMBER(int64_t, INT64_MAX), NUMBER(int64_t, 1),
                    NUMBER(int64_t, INT64_MIN)));
}

/* RocksDB may bundle any stretch of neighbouring operands before it sees the value. */
static void check_bundling(enum merge_operator op)
{
    struct merge direct = {0};
    struct merge bundled = {0};
    struct merge bundle = {0};
    struct buffer bytes = {0};
    merge_start(&direct, op, MERGE_TO_VALUE);
    merge_start(&bundled, op, MERGE_TO_VALUE);
    for (size_t stretches = 1 + random_below(3); stretches > 0; stretches--) {
        merge_start(&bundle, op, MERGE_TO_OPERAND);
        for (size_t operands = 1 + random_below(3); operands > 0; operands--) {
            double number = (double)random_below(9);
            struct slice operand =
                merge_is_numeric(op) ? slice_of(&number, 8) : random_bytes(&bytes, 3);
            merge_add(&direct, operand);
            merge_add(&bundle, operand);
        }
        merge_add_stored(&bundled, merge_result(&bundle));
    }
    CU_ASSERT(slice_equal(merge_result(&direct), merge_result(&bundled)));
    buffer_fini(&bytes);
    merge_fini(&bundle);
    merge_fini(&bundled);
    merge_fini(&direct);
}

static void bundling_operands_leaves_the_value_alone(void)
{
    for (int i = 0; i < 1000 * MERGE_OPERATORS; i++) {
        check_bundling((enum merge_operator)(i % MERGE_OPERATORS));
    }
}

CU_TestInfo merge_tests[] = {
    TEST(known_results),
    TEST(bundling_operands_leaves_the_value_alone),
    CU_TEST_INFO_NULL,
};
