/*
 * One stripe's part of a copy file: a directory, and the pieces that it lists.
 *
 * Nothing here takes a lock, syncs or reports an error. The directory's checksum starts from a seed
 * that names the SST file, the stripe and the columns, and it has the checksum of each piece. So
 * whatever is stale, damaged, or half written by a crash or another thread reads as missing.
 */
#pragma once

#include "api/common/base/buffer.h"

enum {
    COPY_MAX_PIECES = 160
};

/* The size of a piece that cannot be made. */
#define COPY_UNFIT UINT32_MAX

struct copy_piece {
    uint32_t id;
    uint32_t size;
    /* From the region's start; 0 if there was no room, so that only the size is known. */
    uint64_t offset;
    uint64_t checksum;
};

struct copy_region {
    /* Borrowed; -1 while there is no file. */
    int fd;
    uint64_t start;
    uint64_t size;
    uint64_t seed;

    struct copy_directory {
        uint64_t checksum;
        uint64_t count;
        struct copy_piece pieces[COPY_MAX_PIECES];
    } directory;
};

uint64_t copy_checksum(struct slice bytes, uint64_t seed);

/* Once the first four members are set. */
void copy_region_read_directory(struct copy_region *region);
/* How many bytes its pieces can have together. */
uint64_t copy_region_room(const struct copy_region *region);
/* NULL if it was never made. */
const struct copy_piece *copy_region_find(const struct copy_region *region, uint32_t id);

/* False if it is missing. */
bool copy_region_read(const struct copy_region *region, uint32_t id, struct buffer *bytes);
/* For a part whose checksum the caller has. */
bool copy_region_read_part(const struct copy_region *region, uint32_t id, struct copy_piece part,
                           struct buffer *bytes);

/* Without bytes, it cannot be made. */
struct copy_item {
    uint32_t id;
    struct slice bytes;
};

/*
 * Writes the region anew, with the items and the pieces that it had, as far as there is room. The
 * items go first if there is room for them all, and only then does it return true.
 */
bool copy_region_write(struct copy_region *region, const struct copy_item *items, size_t count);
