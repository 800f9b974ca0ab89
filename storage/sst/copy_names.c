#include "storage/sst/copy_names.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"

#define COPY_ENDING ".copy"

char *copy_path(const char *folder, uint64_t number)
{
    return memory_format("%s/%06" PRIu64 COPY_ENDING, folder, number);
}

void copy_remove_if_orphan(const char *folder, uint64_t number)
{
    char *original = memory_format("%s/%06" PRIu64 ".sst", folder, number);
    char *copy = copy_path(folder, number);
    if (access(original, F_OK) != 0 && errno == ENOENT) {
        unlink(copy);
    }
    free(copy);
    free(original);
}

void copy_remove_orphans(const char *folder)
{
    struct slice_list names = {0};
    struct error ignored;
    files_list(folder, &names, &ignored);
    for (size_t i = 0; i < names.count; i++) {
        if (text_has_ending(names.items[i], COPY_ENDING)) {
            copy_remove_if_orphan(folder, strtoull(names.items[i].data, NULL, 10));
        }
    }
    slice_list_fini(&names);
}
