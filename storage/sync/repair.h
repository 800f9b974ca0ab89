/*
 * Gets a closed table's folder ready for RocksDB after a crash or a power cut. It cuts off what was
 * torn beyond the sync mark, and syncs the rest. Damage before the mark is refused.
 */
#pragma once

#include "storage/sync/sync_mark.h"

enum repair_result {
    REPAIR_DONE,
    /* The files are sound, but the disk takes no change. */
    REPAIR_READ_ONLY,
    /* They are damaged, which health.h has been told, or cannot be read. */
    REPAIR_REFUSED,
};

/*
 * Sets the mark, if the folder has one. With `salvages`, a damaged log is cut too, and later ones
 * are emptied. Any result but the first comes with an error.
 */
enum repair_result repair_table(uint32_t table, const char *folder, struct sync_mark *mark,
                                bool salvages, struct error *error);
