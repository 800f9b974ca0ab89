#include "jit/combine/run_writer.h"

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

/* As a block of its own, straight from where it is: a copy would take the mapper's memory. */
static void send_large(struct change change)
{
    if (block.count > 0) {
        send_block();
    }
    uint32_t count_and_key_offsets[] = {1, 0, (uint32_t)change.key.len};
    uint32_t value_offsets[] = {0, 1 + (uint32_t)change.value.len};
    uint8_t kind = (uint8_t)change.kind;
    struct slice parts[] = {slice_of(count_and_key_offsets, sizeof count_and_key_offsets),
                            change.key, slice_of(value_offsets, sizeof value_offsets),
                            slice_of(&kind, sizeof kind), change.value};
    port_send(REPORT_BLOCK, parts, COUNT_OF(parts));
}

void run_writer_add(struct change change)
{
    if (!run_is_open) {
        run_is_open = true;
        chunk_builder_init(&block);
    }
    if (change.value.len >= CHANGE_BLOCK_SIZE) {
        send_large(change);
        return;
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
