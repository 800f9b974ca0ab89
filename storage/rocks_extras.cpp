#include "storage/rocks_extras.h"

#include <rocksdb/snapshot.h>

#include "storage/rocks_types.h"

using namespace rocksdb;

namespace
{

struct SilentLogger : Logger {
    using Logger::Logv;

    SilentLogger() : Logger(HEADER_LEVEL)
    {
    }

    void Logv(const char *format, va_list arguments) override
    {
    }
};

} // namespace

void rocks_disable_log(rocksdb_options_t *options)
{
    options->rep.info_log = std::make_shared<SilentLogger>();
}

char *rocks_compact(rocksdb_t *db, const char *first, size_t first_len, const char *last,
                    size_t last_len)
{
    CompactRangeOptions options;
    options.exclusive_manual_compaction = false;
    options.bottommost_level_compaction = BottommostLevelCompaction::kForceOptimized;
    Slice begin(first, first_len);
    Slice end(last, last_len);
    return problem_of(db->rep->CompactRange(options, first_len > 0 ? &begin : nullptr,
                                            last_len > 0 ? &end : nullptr));
}

char *rocks_ingest(rocksdb_t *db, const char *const *paths, size_t count)
{
    IngestExternalFileOptions options;
    options.move_files = true;
    /* The MANIFEST has each file's sequence number, so the file need not be changed and synced. */
    options.write_global_seqno = false;
    /*
     * If it sees no snapshot, RocksDB may give the files sequence number 0, and a snapshot that is
     * taken during the ingestion then finds them appear. So there always is one.
     */
    ManagedSnapshot before(db->rep);
    return problem_of(db->rep->IngestExternalFile({paths, paths + count}, options));
}
