#include "storage/sort/spill.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <unistd.h>

#include "api/common/base/fault.h"
#include "api/common/base/files.h"
#include "storage/sort/slab.h"

/* Blocks start on a file system block, so that dropping one gives its space back. */
#define ALIGNMENT (4 * KIB)

/* A larger block would leave too much of a slab unused. */
#define MAX_SLAB_BLOCK (SLAB_BYTES / 16)

struct writer {
    int fd;
    uint64_t end;
    /* The one that is being filled, or NULL. */
    struct slab *slab;
    size_t bytes_held;
};

struct spill {
    char *folder;
    size_t memory_budget;
    uint64_t disk_quota;
    _Atomic size_t memory_used;
    _Atomic uint64_t disk_used;
    _Atomic uint64_t written;
    struct writer *writers;
    size_t writer_count;
};

struct spill *spill_new(const char *folder, size_t writers, size_t memory_budget,
                        uint64_t disk_quota)
{
    struct spill *spill = memory_new(1, sizeof *spill);
    spill->folder = memory_copy(slice_of_text(folder));
    spill->memory_budget = memory_budget;
    spill->disk_quota = disk_quota;
    spill->writers = memory_new(writers, sizeof *spill->writers);
    spill->writer_count = writers;
    for (size_t i = 0; i < writers; i++) {
        spill->writers[i].fd = -1;
    }
    return spill;
}

void spill_free(struct spill *spill)
{
    if (spill == NULL) {
        return;
    }
    for (size_t i = 0; i < spill->writer_count; i++) {
        if (spill->writers[i].fd >= 0) {
            close(spill->writers[i].fd);
        }
        if (spill->writers[i].slab != NULL) {
            slab_release(spill->writers[i].slab);
        }
    }
    free(spill->writers);
    free(spill->folder);
    free(spill);
}

static bool open_file(const struct spill *spill, struct writer *own, struct error *error)
{
    char *path = memory_format("%s/spill-XXXXXX", spill->folder);
    own->fd = mkostemp(path, O_CLOEXEC);
    bool ok = own->fd >= 0 ||
              fail_errno(error, ERROR_STORAGE, "cannot create a spill file in %s", spill->folder);
    if (ok) {
        unlink(path);
    }
    free(path);
    return ok;
}

static bool write_block(struct spill *spill, const char *data, struct spill_block *block,
                        struct error *error)
{
    if (atomic_fetch_add(&spill->disk_used, block->size) + block->size > spill->disk_quota) {
        return fail_as(
            error, ERROR_OVER_LIMIT,
            "the job's output, or the input that it holds, passed its disk quota of %" PRIu64
            " MB; emit less, or raise --job-disk-mb",
            spill->disk_quota / MIB);
    }
    struct writer *own = &spill->writers[block->writer];
    if (own->fd < 0 && !open_file(spill, own, error)) {
        return false;
    }
    block->offset = own->end;
    own->end += roundup(block->size, ALIGNMENT);
    if (!files_write_at(own->fd, slice_of(data, block->size), block->offset)) {
        return fail_errno(error, ERROR_STORAGE, "cannot write a spill file in %s", spill->folder);
    }
    spill->written += block->size;
    fault_point("spill-written");
    return true;
}

static bool take_memory(struct spill *spill, size_t size)
{
    if ((spill->memory_used += size) <= spill->memory_budget) {
        return true;
    }
    spill->memory_used -= size;
    return false;
}

static void release_slab(struct spill *spill, struct slab *slab)
{
    if (slab != NULL && slab_release(slab)) {
        spill->memory_used -= SLAB_BYTES;
    }
}

/* A writer starts on slabs once it has shown that it will fill them. */
static bool store_in_slab(struct spill *spill, struct slice bytes, struct spill_block *block)
{
    struct writer *own = &spill->writers[block->writer];
    if (own->bytes_held < SLAB_BYTES || bytes.len > MAX_SLAB_BLOCK) {
        return false;
    }
    block->memory = own->slab != NULL ? slab_add(own->slab, bytes) : NULL;
    if (block->memory == NULL) {
        release_slab(spill, own->slab);
        own->slab = take_memory(spill, SLAB_BYTES) ? slab_new() : NULL;
        block->memory = own->slab != NULL ? slab_add(own->slab, bytes) : NULL;
    }
    block->slab = own->slab;
    return block->slab != NULL;
}

bool spill_store(struct spill *spill, size_t writer, char *data, size_t size,
                 struct spill_block *block, struct error *error)
{
    *block = (struct spill_block){.size = size, .writer = writer};
    bool ok = store_in_slab(spill, slice_of(data, size), block);
    if (!ok && take_memory(spill, size)) {
        spill->writers[writer].bytes_held += size;
        block->memory = data;
        return true;
    }
    ok = ok || write_block(spill, data, block, error);
    free(data);
    return ok;
}

const char *spill_load(const struct spill *spill, const struct spill_block *block,
                       struct buffer *scratch, struct error *error)
{
    if (block->memory != NULL) {
        return block->memory;
    }
    scratch->len = 0;
    char *data = buffer_extend(scratch, block->size);
    errno = EIO;
    if (pread(spill->writers[block->writer].fd, data, block->size, (off_t)block->offset) !=
        (ssize_t)block->size) {
        error_set_errno(error, ERROR_STORAGE, "cannot read a spill file in %s", spill->folder);
        return NULL;
    }
    return data;
}

void spill_drop(struct spill *spill, const struct spill_block *block, bool reclaim)
{
    if (block->slab != NULL) {
        release_slab(spill, block->slab);
    } else if (block->memory != NULL) {
        free(block->memory);
        spill->memory_used -= block->size;
    } else if (reclaim &&
               fallocate(spill->writers[block->writer].fd,
                         FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)block->offset,
                         (off_t)roundup(block->size, ALIGNMENT)) == 0) {
        spill->disk_used -= block->size;
    }
}

uint64_t spill_bytes_written(const struct spill *spill)
{
    return spill->written;
}
