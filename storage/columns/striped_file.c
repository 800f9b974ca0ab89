#include "storage/columns/striped_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "storage/sst/copy_names.h"
#include "storage/sst/file_cache.h"
#include "storage/sst/reader.h"

#define MAX_STORED_STRIPE_BYTES (4 * MIB)
/* Copies never take the last of a disk from writes. */
#define LEAST_FREE_BYTES (1024 * MIB)
enum {
    /* 4 MB of records, with blocks of the default size. */
    STRIPE_BLOCKS = 128,
    /* Raise it with any change of a copy's bytes or of how records become cells. */
    COPY_FORMAT = 3
};

static uint64_t start_of(const struct striped_file *file, size_t stripe)
{
    return stripe > 0 ? load_u64(file->ends.data + (stripe - 1) * sizeof(uint64_t)) : 0;
}

static bool cut_stripes(struct striped_file *file)
{
    struct sst_reader reader;
    sst_reader_init(&reader, file->sst);
    struct sst_block *index = &reader.index;
    bool ok = sst_block_start(index, buffer_slice(&file->sst->index));
    for (size_t blocks = 1; ok && sst_block_next(index); blocks++) {
        ok = index->has_bare_handles || sst_take_handle(&index->value, &index->handle);
        uint64_t end = index->handle.offset + index->handle.size + SST_TRAILER_SIZE;
        if (blocks == STRIPE_BLOCKS || index->next == index->end ||
            end - start_of(file, file->last_keys.count) >= MAX_STORED_STRIPE_BYTES) {
            slice_list_add(&file->last_keys, sst_block_key(index));
            buffer_append(&file->ends, slice_of(&end, sizeof end));
            blocks = 0;
        }
    }
    ok = ok && !index->is_damaged;
    sst_reader_fini(&reader);
    return ok;
}

/* A file that was restored or copied into place has another inode or time, whatever its name. */
static bool find_seed(struct striped_file *file, const struct schema *columns)
{
    struct stat status;
    if (fstat(file->sst->fd, &status) != 0) {
        return false;
    }
    uint64_t facts[] = {COPY_FORMAT,
                        file->number,
                        file->sst->size,
                        status.st_ino,
                        (uint64_t)status.st_mtim.tv_sec,
                        (uint64_t)status.st_mtim.tv_nsec};
    struct buffer identity = {0};
    buffer_append(&identity, slice_of(facts, sizeof facts));
    schema_print(columns, &identity);
    file->seed =
        copy_checksum(buffer_slice(&file->sst->index), copy_checksum(buffer_slice(&identity), 0));
    buffer_fini(&identity);
    return true;
}

static void open_copy(struct striped_file *file, int flags)
{
    char *path = copy_path(file->database->folder, file->number);
    file->copy = open(path, O_RDWR | O_CLOEXEC | flags, 0600);
    free(path);
}

bool striped_file_open(struct striped_file *file, struct database *database,
                       const struct version_file *info, const struct schema *columns)
{
    *file = (struct striped_file){.database = database, .number = info->number, .copy = -1};
    file->sst = sst_file_cache_acquire(database->files, info->number, info->size);
    if (file->sst == NULL) {
        return false;
    }
    file->sequence = file->sst->is_external ? info->largest_sequence : 0;
    open_copy(file, 0);
    return cut_stripes(file) && find_seed(file, columns);
}

void striped_file_close(struct striped_file *file)
{
    if (file->sst != NULL) {
        sst_file_cache_release(file->database->files, file->sst);
        if (file->copy >= 0) {
            close(file->copy);
        }
    }
    slice_list_fini(&file->last_keys);
    buffer_fini(&file->ends);
    *file = (struct striped_file){0};
}

size_t striped_file_find(const struct striped_file *file, struct slice key)
{
    size_t stripe = 0;
    while (stripe < file->last_keys.count &&
           slice_compare(file->last_keys.items[stripe], key) < 0) {
        stripe++;
    }
    return stripe;
}

void striped_file_range(const struct striped_file *file, size_t stripe, struct range *range)
{
    range_init_copy(range, &range_all);
    if (stripe > 0) {
        range_start_after(range, file->last_keys.items[stripe - 1]);
    }
    range_end_after(range, file->last_keys.items[stripe]);
}

void striped_file_region(const struct striped_file *file, size_t stripe, struct copy_region *region)
{
    region->fd = file->copy;
    region->start = start_of(file, stripe) / 2;
    region->size = start_of(file, stripe + 1) / 2 - region->start;
    region->seed = file->seed + stripe;
    copy_region_read_directory(region);
}

bool striped_file_may_write(struct striped_file *file)
{
    struct statvfs disk;
    if (database_has_failed(file->database) || fstatvfs(file->sst->fd, &disk) != 0 ||
        disk.f_bavail * disk.f_frsize < LEAST_FREE_BYTES) {
        return false;
    }
    if (file->copy < 0) {
        open_copy(file, O_CREAT);
        /* Had the SST file gone just before, nobody else would remove its copy. */
        copy_remove_if_orphan(file->database->folder, file->number);
    }
    return file->copy >= 0;
}
