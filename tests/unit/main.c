#include <CUnit/Basic.h>

#include "tests/unit/unit.h"

static uint64_t state;

static void seed(void)
{
    state = 1;
}

size_t random_below(size_t bound)
{
    state = state * 6364136223846793005U + 1442695040888963407U;
    return (state >> 33) % bound;
}

struct slice random_bytes(struct buffer *buffer, size_t max_len)
{
    static const uint8_t alphabet[] = {0, 'a', 'a', 'a', '\\', 0xC3, 0xA9, 0xFF};
    buffer->len = 0;
    for (size_t left = random_below(max_len + 1); left > 0; left--) {
        buffer_append_byte(buffer, alphabet[random_below(sizeof alphabet)]);
    }
    return buffer_slice(buffer);
}

int main(void)
{
    CU_SuiteInfo suites[] = {
        {"wire", NULL, NULL, seed, NULL, wire_tests},
        {"merge", NULL, NULL, seed, NULL, merge_tests},
        {"rows", NULL, NULL, seed, NULL, row_tests},
        {"cells", NULL, NULL, seed, NULL, cell_tests},
        {"fit", NULL, NULL, seed, NULL, fit_tests},
        {"direct scan", NULL, NULL, seed, NULL, direct_scan_tests},
        {"vectors", NULL, NULL, seed, NULL, vector_tests},
        {"column scan", NULL, NULL, seed, NULL, column_scan_tests},
        {"runs", NULL, NULL, seed, NULL, run_tests},
        {"database", NULL, NULL, seed, NULL, database_tests},
        {"steady cost", NULL, NULL, seed, NULL, steady_cost_tests},
        {"imports", NULL, NULL, seed, NULL, import_tests},
        {"exports", NULL, NULL, seed, NULL, export_tests},
        {"priority", NULL, NULL, seed, NULL, priority_tests},
        {"ration", NULL, NULL, seed, NULL, ration_tests},
        {"registry", NULL, NULL, seed, NULL, registry_tests},
        CU_SUITE_INFO_NULL,
    };
    bool ok = CU_initialize_registry() == CUE_SUCCESS &&
              CU_register_suites(suites) == CUE_SUCCESS && CU_basic_run_tests() == CUE_SUCCESS &&
              CU_get_number_of_failures() == 0;
    CU_cleanup_registry();
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
