/*
 * A log is blocks of 32 KiB. A record is one or more fragments, none of which crosses a block. Each
 * has a header: a masked checksum of its type and content, its length, and its type. Where a block
 * has no room left for a header, it is padded. A MANIFEST's record of a flush starts with a tag and
 * the number of the first log that is still needed.
 */
#include "storage/sync/log_scan.h"

#include <fcntl.h>
#include <unistd.h>

#include "api/common/base/memory.h"
#include "storage/sst/format.h"
#include "storage/sync/checksum.h"

enum {
    BLOCK_BYTES = 32768,
    HEADER_BYTES = 7,
    TYPE_FIRST = 2,
    TYPE_MIDDLE = 3,
    TYPE_LAST = 4,
    TAG_LOG_NUMBER = 2
};

struct scan {
    struct log_extent *extent;
    bool is_in_record;
    /* A fragment was not sound. */
    bool has_ended;
    /* The start of the present record: room for a tag and a number. */
    char head[11];
    size_t head_len;
};

static bool is_sound(const char *header, size_t length)
{
    uint32_t crc = checksum_extend(0, header + HEADER_BYTES - 1, length + 1);
    return load_u32(header) == (crc >> 15 | crc << 17) + 0xA282EAD8;
}

static bool is_zeros(struct slice bytes)
{
    return bytes.len == 0 ||
           (bytes.data[0] == 0 && memcmp(bytes.data, bytes.data + 1, bytes.len - 1) == 0);
}

static void take_fragment(struct scan *scan, struct slice content, uint64_t end)
{
    size_t count = MIN(content.len, sizeof scan->head - scan->head_len);
    memcpy(scan->head + scan->head_len, content.data, count);
    scan->head_len += count;
    if (scan->is_in_record) {
        return;
    }
    scan->extent->sound = end;
    if (scan->head_len > 0 && scan->head[0] == TAG_LOG_NUMBER) {
        struct slice rest = slice_of(scan->head + 1, scan->head_len - 1);
        uint64_t number;
        sst_take_varint(&rest, &number);
        scan->extent->first_unflushed_log = MAX(scan->extent->first_unflushed_log, number);
    }
    scan->head_len = 0;
}

/* The block starts at the offset `extent->size`, and is short only at the end of the file. */
static void scan_block(struct scan *scan, struct slice block)
{
    size_t at = 0;
    while (!scan->has_ended && at + HEADER_BYTES <= block.len) {
        const uint8_t *header = (const uint8_t *)block.data + at;
        size_t length = header[4] | (size_t)header[5] << 8;
        size_t end = at + HEADER_BYTES + length;
        bool continues = header[6] == TYPE_MIDDLE || header[6] == TYPE_LAST;
        if (end > block.len && end <= BLOCK_BYTES) {
            return;
        }
        scan->has_ended = end > block.len || continues != scan->is_in_record ||
                          !is_sound(block.data + at, length);
        scan->is_in_record = header[6] == TYPE_FIRST || header[6] == TYPE_MIDDLE;
        if (!scan->has_ended) {
            take_fragment(scan, slice_of(header + HEADER_BYTES, length), scan->extent->size + end);
            at = end;
        }
    }
    scan->extent->ends_plainly &= !scan->has_ended || is_zeros(slice_after(block, at));
}

bool log_scan(const char *path, struct log_extent *extent, struct error *error)
{
    *extent = (struct log_extent){.ends_plainly = true};
    struct scan scan = {.extent = extent};
    char *block = memory_new(BLOCK_BYTES, 1);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t count = -1;
    while (fd >= 0 && (count = pread(fd, block, BLOCK_BYTES, (off_t)extent->size)) > 0) {
        scan_block(&scan, slice_of(block, (size_t)count));
        extent->size += (uint64_t)count;
    }
    bool ok = count == 0 || fail_errno(error, ERROR_STORAGE, "cannot read %s", path);
    if (fd >= 0) {
        close(fd);
    }
    free(block);
    return ok;
}
