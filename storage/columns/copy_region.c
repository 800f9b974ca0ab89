#include "storage/columns/copy_region.h"

#include <unistd.h>
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "api/common/base/files.h"

uint64_t copy_checksum(struct slice bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.len, seed);
}

static uint64_t checksum_of_directory(const struct copy_directory *directory, uint64_t seed)
{
    size_t size = directory->count * sizeof *directory->pieces;
    return copy_checksum(slice_of(directory->pieces, size), seed);
}

static bool read_at(const struct copy_region *region, uint64_t offset, void *out, size_t size)
{
    return region->fd >= 0 &&
           pread(region->fd, out, size, (off_t)(region->start + offset)) == (ssize_t)size;
}

void copy_region_read_directory(struct copy_region *region)
{
    struct copy_directory *directory = &region->directory;
    if (!read_at(region, 0, directory, sizeof *directory) || directory->count > COPY_MAX_PIECES ||
        directory->checksum != checksum_of_directory(directory, region->seed)) {
        directory->count = 0;
    }
}

uint64_t copy_region_room(const struct copy_region *region)
{
    return region->size - MIN(region->size, sizeof region->directory);
}

static const struct copy_piece *find(const struct copy_directory *directory, uint32_t id)
{
    for (size_t i = 0; i < directory->count; i++) {
        if (directory->pieces[i].id == id) {
            return &directory->pieces[i];
        }
    }
    return NULL;
}

const struct copy_piece *copy_region_find(const struct copy_region *region, uint32_t id)
{
    return find(&region->directory, id);
}

bool copy_region_read_part(const struct copy_region *region, uint32_t id, struct copy_piece part,
                           struct buffer *bytes)
{
    const struct copy_piece *piece = copy_region_find(region, id);
    bytes->len = 0;
    bool ok =
        piece != NULL && piece->offset > 0 &&
        read_at(region, piece->offset + part.offset, buffer_extend(bytes, part.size), part.size) &&
        copy_checksum(buffer_slice(bytes), 0) == part.checksum;
    bytes->len = ok ? bytes->len : 0;
    return ok;
}

bool copy_region_read(const struct copy_region *region, uint32_t id, struct buffer *bytes)
{
    const struct copy_piece *piece = copy_region_find(region, id);
    return piece != NULL &&
           copy_region_read_part(region, id,
                                 (struct copy_piece){id, piece->size, 0, piece->checksum}, bytes);
}

struct rewrite {
    const struct copy_region *old;
    struct copy_directory directory;
    /* It starts with room for the directory. */
    struct buffer bytes;
};

static void add(struct rewrite *rewrite, uint32_t id, uint32_t size, struct slice bytes)
{
    struct copy_directory *directory = &rewrite->directory;
    if (directory->count == COPY_MAX_PIECES || find(directory, id) != NULL) {
        return;
    }
    struct copy_piece *piece = &directory->pieces[directory->count++];
    *piece = (struct copy_piece){.id = id, .size = size};
    if (bytes.len > 0 && rewrite->bytes.len + bytes.len <= rewrite->old->size) {
        piece->offset = rewrite->bytes.len;
        piece->checksum = copy_checksum(bytes, 0);
        buffer_append(&rewrite->bytes, bytes);
    }
}

static void add_items(struct rewrite *rewrite, const struct copy_item *items, size_t count)
{
    for (const struct copy_item *item = items; item < items + count; item++) {
        add(rewrite, item->id, item->bytes.len > 0 ? (uint32_t)item->bytes.len : COPY_UNFIT,
            item->bytes);
    }
}

static void add_old_pieces(struct rewrite *rewrite)
{
    const struct copy_directory *old = &rewrite->old->directory;
    struct buffer bytes = {0};
    for (const struct copy_piece *piece = old->pieces; piece < old->pieces + old->count; piece++) {
        if (find(&rewrite->directory, piece->id) == NULL) {
            copy_region_read(rewrite->old, piece->id, &bytes);
            add(rewrite, piece->id, piece->size, buffer_slice(&bytes));
        }
    }
    buffer_fini(&bytes);
}

bool copy_region_write(struct copy_region *region, const struct copy_item *items, size_t count)
{
    uint64_t size = 0;
    for (size_t i = 0; i < count; i++) {
        size += items[i].bytes.len > 0 ? items[i].bytes.len : COPY_UNFIT;
    }
    bool fits = size <= copy_region_room(region);
    struct rewrite rewrite = {.old = region};
    buffer_extend(&rewrite.bytes, sizeof rewrite.directory);
    add_items(&rewrite, items, fits ? count : 0);
    add_old_pieces(&rewrite);
    add_items(&rewrite, items, count);
    rewrite.directory.checksum = checksum_of_directory(&rewrite.directory, region->seed);
    memcpy(rewrite.bytes.data, &rewrite.directory, sizeof rewrite.directory);
    region->directory = rewrite.directory;
    bool is_written = files_write_at(region->fd, buffer_slice(&rewrite.bytes), region->start);
    buffer_fini(&rewrite.bytes);
    return fits && is_written;
}
