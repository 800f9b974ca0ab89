#include "api/cli/formats/walk/zip_end.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/common/base/buffer.h"

enum {
    /* Places in the record. */
    MEMBERS_AT = 10,
    INDEX_SIZE_AT = 12,
    INDEX_START_AT = 16,
    END_BYTES = 22,
    /* It is just before the record if the true numbers are elsewhere. */
    ZIP64_LOCATOR_BYTES = 20,
    /* A comment may follow the record. */
    TAIL_BYTES = ZIP64_LOCATOR_BYTES + END_BYTES + UINT16_MAX,
};

/* Writers without zip64 let the numbers wrap, so only their low bits are compared. */
static bool check_record(const char *end, uint64_t place, bool is_zip64, uint64_t members,
                         struct error *error)
{
    uint32_t index_end = load_u32(end + INDEX_START_AT) + load_u32(end + INDEX_SIZE_AT);
    if (!is_zip64 && index_end != (uint32_t)place) {
        return fail(error, "the zip archive is damaged, or several are joined end to end; load "
                           "each by itself");
    }
    uint16_t listed = (uint16_t)load_u32(end + MEMBERS_AT);
    return listed == UINT16_MAX || listed == (uint16_t)members ||
           fail(error, "the zip archive is damaged: %" PRIu64 " of its %u members can be found",
                members, listed);
}

bool zip_end_check(int fd, uint64_t members, struct error *error)
{
    struct stat status;
    if (fstat(fd, &status) != 0) {
        return fail_errno(error, ERROR_GENERAL, "cannot read it");
    }
    size_t len = MIN((size_t)status.st_size, TAIL_BYTES);
    off_t start = status.st_size - (off_t)len;
    char *tail = memory_new(TAIL_BYTES, 1);
    bool ok = pread(fd, tail, len, start) == (ssize_t)len ||
              fail_errno(error, ERROR_GENERAL, "cannot read it");
    for (size_t after = len; ok && after >= END_BYTES; after--) {
        size_t at = after - END_BYTES;
        if (memcmp(tail + at, "PK\5\6", 4) == 0) {
            bool is_zip64 = at >= ZIP64_LOCATOR_BYTES &&
                            memcmp(tail + at - ZIP64_LOCATOR_BYTES, "PK\6\7", 4) == 0;
            ok = check_record(tail + at, (uint64_t)start + at, is_zip64, members, error);
            break;
        }
    }
    free(tail);
    return ok;
}
