/* Reads the input as an SST file, whatever its checksums, and each data block in both ways. */
#include <sys/mman.h>
#include <unistd.h>

#include "storage/sst/block_copy.h"
#include "storage/sst/reader.h"
#include "tests/fuzz/fuzz.h"

/* An index may name one block again and again. */
enum {
    MAX_ENTRIES = 2000
};

/* The fuzzer could not get past a checksum. tests/CMakeLists.txt sends the check here. */
bool is_intact(struct slice stored) __asm__("__wrap_sst_envelope_is_intact");

bool is_intact(struct slice stored)
{
    touch(stored);
    return true;
}

/* What sst_block_copy takes from the current entry on must be what sst_block_decode gives. */
static void compare_copy(const struct sst_block *current, size_t max_bytes)
{
    struct sst_block blocks[2] = {*current, *current};
    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        blocks[i].key = (struct buffer){0};
        buffer_extend(&blocks[i].key, current->key.capacity);
        buffer_set(&blocks[i].key, buffer_slice(&current->key));
    }
    struct chunk_builder builder;
    chunk_builder_init(&builder);
    sst_block_copy(&blocks[0], (struct sst_copy_limits){0, UINT64_MAX, false, 50, max_bytes},
                   &builder);
    struct chunk copied = chunk_builder_view(&builder);
    for (size_t i = 0; i < copied.count; i++) {
        require(sst_block_decode(&blocks[1]) && !blocks[1].repeats_key &&
                slice_equal(chunk_key(&copied, i), sst_block_key(&blocks[1])) &&
                slice_equal(chunk_value(&copied, i), blocks[1].value));
    }
    require(blocks[0].next == blocks[1].next &&
            slice_equal(buffer_slice(&blocks[0].key), buffer_slice(&blocks[1].key)));
    chunk_builder_fini(&builder);
    sst_block_fini(&blocks[0]);
    sst_block_fini(&blocks[1]);
}

static void read_entries(const struct sst_file *file, size_t max_bytes)
{
    struct sst_reader reader;
    sst_reader_init(&reader, file);
    bool found = sst_reader_seek(&reader, slice_of_text("a"));
    for (int i = 0; found && i < MAX_ENTRIES; i++) {
        touch(sst_block_key(&reader.data));
        touch(reader.data.value);
        touch(sst_reader_block_end(&reader));
        if (i < 8 && sst_block_key(&reader.data).len <= SST_COPY_MAX_KEY) {
            compare_copy(&reader.data, max_bytes);
        }
        found = sst_reader_next(&reader);
    }
    if (sst_reader_seek(&reader, slice_of_text("key5"))) {
        touch(reader.data.value);
    }
    sst_reader_fini(&reader);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int fd = memfd_create("sst", MFD_CLOEXEC);
    require(fd >= 0 && write(fd, data, size) == (ssize_t)size);
    struct sst_file *file = sst_file_new(fd, size);
    if (file != NULL) {
        for (size_t i = 0; i < file->deletion_count; i++) {
            require(slice_compare(file->deletions[i].start, file->deletions[i].end) < 0);
        }
        read_entries(file, size);
    }
    sst_file_free(file);
    return 0;
}
