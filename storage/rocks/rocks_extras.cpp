#include "storage/rocks/rocks_extras.h"

#include <rocksdb/perf_context.h>
#include <rocksdb/sst_file_reader.h>

#include "api/common/base/priority.h"
#include "storage/rocks/rocks_types.h"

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

void rocks_let_compactions_give_way(rocksdb_options_t *options)
{
    struct Listener : rocksdb::EventListener {
        void OnCompactionBegin(rocksdb::DB *, const rocksdb::CompactionJobInfo &) override
        {
            priority_give_way(0);
        }

        void OnFlushBegin(rocksdb::DB *, const rocksdb::FlushJobInfo &) override
        {
            priority_give_way(0);
        }
    };
    options->rep.listeners.push_back(std::make_shared<Listener>());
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

/* Level 0 is left to RocksDB, which compacts it by its number of files. */
enum rocks_join rocks_join_small_files(rocksdb_t *db, uint64_t small_bytes, size_t count,
                                       uint64_t room)
{
    ColumnFamilyMetaData metadata;
    db->rep->GetColumnFamilyMetaData(&metadata);
    CompactionOptions options;
    /* This means the table's own. */
    options.compression = kDisableCompressionOption;
    for (size_t level = 1; level < metadata.levels.size(); level++) {
        std::vector<std::string> names;
        uint64_t bytes = 0;
        for (const SstFileMetaData &file : metadata.levels[level].files) {
            names.push_back(file.name);
            bytes += file.size;
            if (file.size >= small_bytes) {
                names.clear();
                bytes = 0;
            } else if (names.size() == count) {
                bool ok = bytes <= room &&
                          db->rep->CompactFiles(options, names, static_cast<int>(level)).ok();
                return ok ? ROCKS_JOINED : ROCKS_CANNOT_JOIN_NOW;
            }
        }
    }
    return ROCKS_NONE_TO_JOIN;
}

bool rocks_is_behind(rocksdb_t *db)
{
    Options options = db->rep->GetOptions();
    std::string files;
    uint64_t bytes = 0;
    return db->rep->GetProperty(DB::Properties::kNumFilesAtLevelPrefix + "0", &files) &&
           db->rep->GetIntProperty(DB::Properties::kEstimatePendingCompactionBytes, &bytes) &&
           (std::stoi(files) > options.level0_slowdown_writes_trigger / 3 ||
            bytes > options.soft_pending_compaction_bytes_limit / 3);
}

uint64_t rocks_manifest_bytes(rocksdb_t *db)
{
    std::vector<std::string> names;
    uint64_t bytes = 0;
    return db->rep->GetLiveFiles(names, &bytes, false).ok() ? bytes : 0;
}

uint64_t rocks_count_comparisons(void)
{
    return get_perf_context()->user_key_comparison_count;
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

void rocks_visit_keys(rocksdb_writebatch_t *batch, rocks_key_visitor *visit, void *context)
{
    struct Handler : WriteBatch::Handler {
        rocks_key_visitor *visit;
        void *context;

        Status DeleteCF(uint32_t, const Slice &key) override
        {
            visit(context, true, key.data(), key.size(), nullptr, 0);
            return Status::OK();
        }

        Status PutCF(uint32_t, const Slice &key, const Slice &) override
        {
            visit(context, false, key.data(), key.size(), nullptr, 0);
            return Status::OK();
        }

        Status MergeCF(uint32_t family, const Slice &key, const Slice &value) override
        {
            return PutCF(family, key, value);
        }

        Status DeleteRangeCF(uint32_t, const Slice &key, const Slice &end) override
        {
            visit(context, true, key.data(), key.size(), end.data(), end.size());
            return Status::OK();
        }
    } handler;
    handler.visit = visit;
    handler.context = context;
    /* RocksDB has just gone through the same batch to apply it. */
    batch->rep.Iterate(&handler).PermitUncheckedError();
}
