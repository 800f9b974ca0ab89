#include "storage/rocks_extras.h"

#include <deque>

#include <rocksdb/snapshot.h>
#include <rocksdb/sst_file_reader.h>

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

/*
 * Before 8.9, an ingestion reads a file's first and last key without a check: an error there hides
 * the file's records from reads, or aborts. So both blocks are read beforehand, and are held in the
 * block cache, where the ingestion finds them.
 */
class HeldEnds
{
  public:
    explicit HeldEnds(const Options &options) : reader(options)
    {
    }

    Status read(const char *path)
    {
        Status status = reader.Open(path);
        if (!status.ok()) {
            return status;
        }
        ReadOptions options;
        options.pin_data = true;
        /* A file of deletions is not searched for a value; the iterator says "incomplete". */
        options.max_skippable_internal_keys = 1;
        first.reset(reader.NewIterator(options));
        last.reset(reader.NewIterator(options));
        first->SeekToFirst();
        last->SeekToLast();
        for (const Status &end : {first->status(), last->status()}) {
            status = end.ok() || end.IsIncomplete() ? status : end;
        }
        return status;
    }

  private:
    SstFileReader reader;
    std::unique_ptr<Iterator> first;
    std::unique_ptr<Iterator> last;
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

char *rocks_count_operands(rocksdb_t *db, uint64_t *count)
{
    TablePropertiesCollection files;
    Status status = db->rep->GetPropertiesOfAllTables(&files);
    *count = 0;
    for (const auto &file : files) {
        *count += file.second->num_merge_operands;
    }
    return problem_of(status);
}

char *rocks_verify_file(rocksdb_t *db, const char *path)
{
    Options options = db->rep->GetOptions();
    SstFileReader reader(options);
    Status status = reader.Open(path);
    return problem_of(status.ok() ? reader.VerifyChecksum() : status);
}

char *rocks_ingest(rocksdb_t *db, const char *const *paths, size_t count)
{
    Options own_options = db->rep->GetOptions();
    std::deque<HeldEnds> ends;
    for (size_t i = 0; i < count; i++) {
        Status status = ends.emplace_back(own_options).read(paths[i]);
        if (!status.ok()) {
            return problem_of(status);
        }
    }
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
