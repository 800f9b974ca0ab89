/* What the unit tests share. Each file ends with a null-terminated list that main.c names. */
#pragma once

#include <CUnit/CUnit.h>

#include "api/common/base/buffer.h"

#define TEST(function) {#function, function}
#define BYTES(literal) slice_of(literal, sizeof(literal) - 1)
#define ASSERT_BYTES(actual, literal) CU_ASSERT(slice_equal(actual, BYTES(literal)))

extern CU_TestInfo wire_tests[];
extern CU_TestInfo merge_tests[];
extern CU_TestInfo row_tests[];
extern CU_TestInfo cell_tests[];
extern CU_TestInfo fit_tests[];
extern CU_TestInfo run_tests[];
extern CU_TestInfo ration_tests[];
extern CU_TestInfo direct_scan_tests[];
extern CU_TestInfo vector_tests[];
extern CU_TestInfo column_scan_tests[];
extern CU_TestInfo database_tests[];
extern CU_TestInfo steady_cost_tests[];
extern CU_TestInfo import_tests[];
extern CU_TestInfo export_tests[];
extern CU_TestInfo priority_tests[];
extern CU_TestInfo registry_tests[];

/* A number below `bound`. Every test starts from the same seed. */
size_t random_below(size_t bound);
/* Up to `max_len` bytes from a small alphabet, so that they often have parts in common. */
struct slice random_bytes(struct buffer *buffer, size_t max_len);
