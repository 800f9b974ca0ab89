/*
 * The files stay below 1 / (1 - DEAD_SHARE) of what is live, and the log below an eighth of the
 * files. That leaves room for the error of the samples before a table takes twice its live size.
 */
#include "storage/tables/chores.h"

#include <sys/statvfs.h>

#include "api/common/base/clock.h"
#include "storage/rocks/garbage.h"
#include "storage/rocks/rocks_extras.h"

#define DEAD_SHARE 0.3
#define SMALL_FILE_BYTES (8 * MIB)
/* RocksDB compacts a larger range in pieces, and frees each piece's files before the next. */
#define MOST_ROOM_NEEDED (2048 * MIB)

enum {
    FILE_BYTES_PER_LOG_BYTE = 8,
    FILE_BYTES_PER_MANIFEST_BYTE = 32,
    /* A table that is being written may be about to fill its memtable anyway. */
    BUSY_LOG_PATIENCE_MS = 10000,
    /* About 1 MB of log, which no flush removes while the memtable is empty. */
    MOST_EMPTY_WRITES = 50000,
    SMALL_FILES_JOINED = 16,
    /* About 40 ms of reading. The memtable would be flushed in the end anyway. */
    OPERANDS_TO_FLUSH = 200000,
    /* What a compaction costs, in the comparisons that a reader could make instead. */
    LEAST_STEPS_TO_COMPACT = 200000,
    FILE_BYTES_PER_STEP = 4
};

static uint64_t measure_files(const struct database *database)
{
    return rocks_property(database->db, "rocksdb.live-sst-files-size");
}

static uint64_t measure_memtables(const struct database *database)
{
    return rocks_property(database->db, "rocksdb.cur-size-all-mem-tables");
}

/* A compaction that fills the disk would make the table refuse writes. */
static uint64_t measure_room(const struct database *database)
{
    struct statvfs disk;
    if (statvfs(database->folder, &disk) != 0 || disk.f_blocks == 0) {
        return UINT64_MAX;
    }
    return MAX(disk.f_bavail * disk.f_frsize, CHORES_SLACK_BYTES) - CHORES_SLACK_BYTES;
}

static bool has_room(const struct database *database, uint64_t bytes)
{
    return measure_room(database) >= MIN(bytes, MOST_ROOM_NEEDED);
}

/* The chores report no error: it has failed the database, and the next write meets the cause. */
static bool flush(struct database *database)
{
    struct error ignored;
    return database_flush(database, true, &ignored);
}

static bool compact(struct database *database, struct slice first, struct slice last,
                    uint64_t written_bytes)
{
    struct error ignored;
    return has_room(database, written_bytes) && database_compact(database, first, last, &ignored);
}

/* Each of these gives true if it leaves nothing to be done. */

static bool shorten_log(struct care *care)
{
    struct database *database = care->tended;
    uint64_t sequence = rocksdb_get_latest_sequence_number(database->db);
    bool is_idle = sequence == care->sequence;
    care->sequence = sequence;
    uint64_t bytes = measure_memtables(database);
    if (bytes > CHORES_SLACK_BYTES + measure_files(database) / FILE_BYTES_PER_LOG_BYTE) {
        int64_t now = clock_now_ms();
        care->long_log_since_ms = care->long_log_since_ms != 0 ? care->long_log_since_ms : now;
        if ((!is_idle && now - care->long_log_since_ms < BUSY_LOG_PATIENCE_MS) ||
            !has_room(database, bytes) || !flush(database)) {
            return false;
        }
    }
    care->long_log_since_ms = 0;
    return true;
}

static bool has_many_operands(const struct database *database)
{
    return database->wear.folded_operands > OPERANDS_TO_FLUSH;
}

static bool join_operands(struct care *care)
{
    struct database *database = care->tended;
    if (has_many_operands(database)) {
        if (has_room(database, measure_memtables(database))) {
            flush(database);
        }
        database->wear.folded_operands = 0;
    }
    return true;
}

static bool is_much(const struct garbage *garbage, uint64_t bytes)
{
    return bytes > CHORES_SLACK_BYTES && (double)bytes > DEAD_SHARE * (double)garbage->total_bytes;
}

/* After a compaction it looks again, since the samples have not seen where the dead keys end. */
static bool drop_garbage(struct care *care, enum merge_operator op)
{
    struct database *database = care->tended;
    if (measure_files(database) <= CHORES_SLACK_BYTES) {
        return true;
    }
    /* First, so that no snapshot goes unnoticed meanwhile. */
    database->wear.snapshots_hold_garbage = true;
    struct garbage garbage;
    bool ok = garbage_measure(&garbage, database, op, &care->must_stop);
    if (ok && garbage.doubtful_bytes > 0 &&
        is_much(&garbage, garbage.dead_bytes + garbage.held_bytes + garbage.doubtful_bytes)) {
        garbage_fini(&garbage);
        garbage = (struct garbage){0};
        ok = flush(database) && garbage_measure(&garbage, database, op, &care->must_stop);
    }
    database->wear.snapshots_hold_garbage = garbage.held_bytes > 0;
    if (ok && is_much(&garbage, garbage.dead_bytes)) {
        ok = compact(database, buffer_slice(&garbage.first), buffer_slice(&garbage.last),
                     garbage.total_bytes - garbage.dead_bytes) &&
             measure_files(database) + CHORES_SLACK_BYTES / 2 > garbage.total_bytes;
    }
    garbage_fini(&garbage);
    return ok;
}

static bool is_wasteful(const struct care *care, const struct database *database)
{
    return database->wear.wasted_steps > LEAST_STEPS_TO_COMPACT + care->steps_to_compact;
}

static bool spare_readers(struct care *care)
{
    struct database *database = care->tended;
    uint64_t bytes = measure_files(database);
    care->steps_to_compact = bytes / FILE_BYTES_PER_STEP;
    if (is_wasteful(care, database)) {
        struct slice no_bound = {0};
        compact(database, no_bound, no_bound, bytes);
        database->wear.wasted_steps = 0;
    }
    return true;
}

static bool join_small_files(struct care *care)
{
    struct database *database = care->tended;
    enum rocks_join result = ROCKS_JOINED;
    while (result == ROCKS_JOINED && !care->must_stop && !database_has_failed(database)) {
        result = rocks_join_small_files(database->db, SMALL_FILE_BYTES, SMALL_FILES_JOINED,
                                        measure_room(database));
    }
    return result == ROCKS_NONE_TO_JOIN;
}

bool chores_may_be_due(const struct care *care, const struct database *database)
{
    return !database_has_failed(database) &&
           (database->wear.needs_look || has_many_operands(database) ||
            is_wasteful(care, database));
}

bool chores_do(struct care *care, enum merge_operator op)
{
    struct database *database = care->tended;
    bool is_done = shorten_log(care);
    is_done &= join_operands(care);
    is_done &= drop_garbage(care, op);
    is_done &= spare_readers(care);
    is_done &= join_small_files(care);
    care->must_reopen =
        database->wear.empty_writes > MOST_EMPTY_WRITES ||
        rocks_manifest_bytes(database->db) >
            CHORES_SLACK_BYTES + measure_files(database) / FILE_BYTES_PER_MANIFEST_BYTE;
    return is_done;
}
