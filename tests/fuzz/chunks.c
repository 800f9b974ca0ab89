#include "api/common/records/chunk.h"
#include "tests/fuzz/fuzz.h"

/* A chunk that was accepted is made of its records and nothing else. */
static void rebuild(const struct chunk *chunk)
{
    struct chunk_builder builder;
    chunk_builder_init(&builder);
    for (size_t i = 0; i < chunk->count; i++) {
        chunk_builder_add(&builder, chunk_key(chunk, i), chunk_value(chunk, i));
    }
    struct chunk built = chunk_builder_view(&builder);
    char *packed = memory_new(chunk_packed_size(&built), 1);
    chunk_pack(&built, packed);
    struct chunk unpacked;
    struct error error;
    require(chunk_parse_packed(&unpacked, slice_of(packed, chunk_packed_size(&built)), &error));
    for (size_t i = 0; i < CHUNK_COLUMNS; i++) {
        require(slice_equal(unpacked.columns[i], chunk->columns[i]));
    }
    free(packed);
    chunk_builder_fini(&builder);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct chunk chunk;
    struct error error;
    if (chunk_parse_packed(&chunk, slice_of(data, size), &error)) {
        rebuild(&chunk);
    }
    struct slice frames[MAX_FRAMES];
    size_t count = frames_split(slice_of(data, size), frames);
    if (count >= CHUNK_COLUMNS && chunk_parse(&chunk, frames, &error)) {
        rebuild(&chunk);
    }
    frames_free(frames, count);
    return 0;
}
