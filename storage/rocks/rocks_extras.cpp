#include "storage/rocks/rocks_extras.h"

#include <rocksdb/sst_file_reader.h>

#include "api/base/priority.h"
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
