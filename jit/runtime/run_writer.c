#include "jit/runtime/run_writer.h"

#include "jit/sandbox/port.h"

static struct chunk_builder block;
static bool run_is_open;

static void send_block(void)
{
    struct chunk chunk = chunk_builder_view(&block);
    struct slice parts[1 + CHUNK_COLUMNS] = {slice_of(&chunk.count, sizeof chunk.count)};
    memcpy(parts + 1, chunk.columns, sizeof chunk.columns);
    port_send(REPORT_BLOCK, parts, COUNT_OF(parts));
    chunk_builder_clear(&block);
}

void run_writer_add(struct change change)
{
    if (!run_is_open) {
        run_is_open = true;
        chunk_builder_init(&block);
    }
    change_append(&block, change);
    if (chunk_builder_size(&block) >= CHANGE_BLOCK_SIZE) {
        send_block();
    }
}

void run_writer_end(void)
{
    if (!run_is_open) {
        return;
    }
    if (block.count > 0) {
        send_block();
    }
    port_send(REPORT_RUN_END, NULL, 0);
    chunk_builder_fini(&block);
    run_is_open = false;
}
