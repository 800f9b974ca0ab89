/*
 * yakjob-worker ROLE
 *
 * One process has one role: it compiles a mapper, runs a compiled one, or explains a crash. In each
 * it sets up, waits for its terms, locks itself down, and only then reads its first order. A
 * template sets up to run a mapper, and leaves the rest to its forks.
 */
#include <stdio.h>
#include <unistd.h>

#include "jit/compile/compile.h"
#include "jit/compile/explain.h"
#include "jit/compile/loader.h"
#include "jit/fields/catalog.h"
#include "jit/fields/patterns.h"
#include "jit/library/preload.h"
#include "jit/library/substitutes.h"
#include "jit/library/symbols.h"
#include "jit/runtime/session.h"
#include "jit/sandbox/allowance.h"
#include "jit/sandbox/crash.h"
#include "jit/sandbox/port.h"
#include "jit/sandbox/sandbox.h"
#include "jit/sandbox/template.h"

/* What linking leaves allocated, beside the mapper's own variables. */
#define LINKER_BYTES (2 * MIB)
#define LINKER_COPIES 3

static struct slice lock_down_and_listen(struct worker_terms terms)
{
    static struct buffer order;
    sandbox_enter(terms.memory_mb, terms.allowance);
    port_receive(&order);
    return buffer_slice(&order);
}

static void run(struct loader *loader, struct slice object)
{
    allowance_take(LINKER_BYTES + LINKER_COPIES * object.len);
    struct runtime_module *module = loader_load(loader, object);

    static struct buffer payload;
    port_receive(&payload);
    struct load_order order;
    memcpy(&order, payload.data, sizeof order);
    struct slice rest = slice_after(buffer_slice(&payload), sizeof order);
    struct slice columns = {0};
    struct slice tables = {0};
    slice_take_sized(&rest, &columns);
    slice_take_sized(&rest, &tables);
    substitutes_catch_exit();
    catalog_init(tables);
    patterns_prepare(slice_of(module->patterns + sizeof(uint32_t), load_u32(module->patterns)),
                     rest);
    sandbox_seal();
    session_run(module, &order, columns, rest);
}

int main(int count, char **arguments)
{
    port_open();
    if (count != 2) {
        port_fail("yakjobd and yakjob-worker are from different builds");
    }
    setvbuf(stdout, NULL, _IONBF, 0);
    crash_install();
    bool is_template = strcmp(arguments[1], "template") == 0;
    if (strcmp(arguments[1], "compile") == 0) {
        symbols_open(true);
        struct compiler *compiler = compiler_new();
        compiler_run(compiler, lock_down_and_listen(port_receive_terms()));
    } else if (strcmp(arguments[1], "run") == 0 || is_template) {
        struct loader *loader = loader_new();
        symbols_open(false);
        if (is_template) {
            template_serve();
        }
        struct worker_terms terms = port_receive_terms();
        if (terms.needs_extras != 0) {
            symbols_open(true);
            preload_run();
        }
        run(loader, lock_down_and_listen(terms));
    } else {
        symbols_open(false);
        explain_crash(lock_down_and_listen(port_receive_terms()));
    }
    _exit(0);
}
