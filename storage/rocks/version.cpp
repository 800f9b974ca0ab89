/*
 * An iterator holds RocksDB's current version, but does not say what is in it. So the memtables are
 * wrapped, and report themselves when a new iterator asks them for theirs. The files come from a
 * second call, which saw the same version if the version's number is the same before and after.
 */
#include "storage/rocks/version.h"

#include <algorithm>
#include <mutex>

#include <rocksdb/listener.h>
#include <rocksdb/memtablerep.h>

#include "api/common/base/ration.h"
#include "storage/rocks/point_read.h"
#include "storage/rocks/rocks_types.h"

using namespace rocksdb;

struct version_memtable {
    std::unique_ptr<MemTableRep::Iterator> position;
};

namespace
{

const int max_attempts = 4;
const size_t max_noted_deletions = 64;

/* Set while this thread makes the iterator that holds a version. */
thread_local std::vector<MemTableRep *> *reported_memtables;

/* A memtable stores the key and the value one after the other, each with its length. */
Slice value_of(const char *entry)
{
    Slice key = GetLengthPrefixedSlice(entry);
    return GetLengthPrefixedSlice(key.data() + key.size());
}

/* Stands between a point read and the entries that it visits, since it copies their values. */
struct Visitor {
    void *context;
    bool (*visit)(void *, const char *);

    static bool on_entry(void *self, const char *entry)
    {
        const Visitor &it = *static_cast<Visitor *>(self);
        const point_read &read = *point_read_current;
        size_t size = value_of(entry).size();
        Slice key = GetLengthPrefixedSlice(entry);
        if (size < RATION_MIN_BYTES ||
            Slice(key.data(), key.size() - sizeof(uint64_t)) != Slice(read.key, read.key_len)) {
            return it.visit(it.context, entry);
        }
        if (read.wants_value) {
            ration_cover_value(size);
            return it.visit(it.context, entry);
        }
        std::string without_value(entry, key.data() + key.size());
        without_value.push_back('\0');
        return it.visit(it.context, without_value.data());
    }
};

/* Forwards all that RocksDB calls, with our options, to a skip list. */
class ReportingMemtable : public MemTableRep
{
  public:
    ReportingMemtable(MemTableRep *skip_list, Allocator *allocator)
        : MemTableRep(allocator), list(skip_list)
    {
    }

    Iterator *GetIterator(Arena *arena) override
    {
        if (reported_memtables != nullptr) {
            reported_memtables->push_back(list.get());
        }
        return list->GetIterator(arena);
    }

    KeyHandle Allocate(size_t len, char **bytes) override
    {
        return list->Allocate(len, bytes);
    }

    void Insert(KeyHandle entry) override
    {
        list->Insert(entry);
    }

    bool InsertKey(KeyHandle entry) override
    {
        return list->InsertKey(entry);
    }

    void InsertConcurrently(KeyHandle entry) override
    {
        list->InsertConcurrently(entry);
    }

    bool InsertKeyConcurrently(KeyHandle entry) override
    {
        return list->InsertKeyConcurrently(entry);
    }

    bool Contains(const char *key) const override
    {
        return list->Contains(key);
    }

    void Get(const LookupKey &key, void *context, bool (*visit)(void *, const char *)) override
    {
        if (point_read_current == nullptr) {
            list->Get(key, context, visit);
        } else {
            Visitor visitor = {context, visit};
            list->Get(key, &visitor, Visitor::on_entry);
        }
    }

    uint64_t ApproximateNumEntries(const Slice &start, const Slice &end) override
    {
        return list->ApproximateNumEntries(start, end);
    }

    size_t ApproximateMemoryUsage() override
    {
        return list->ApproximateMemoryUsage();
    }

  private:
    std::unique_ptr<MemTableRep> list;
};

class ReportingFactory : public SkipListFactory
{
  public:
    using SkipListFactory::CreateMemTableRep;

    MemTableRep *CreateMemTableRep(const MemTableRep::KeyComparator &order, Allocator *allocator,
                                   const SliceTransform *prefix, Logger *log) override
    {
        return new ReportingMemtable(
            SkipListFactory::CreateMemTableRep(order, allocator, prefix, log), allocator);
    }
};

struct Deletion {
    std::string start;
    std::string end;
    /* The deletion's own sequence number is no higher. */
    SequenceNumber written_by;
};

struct DeletionFinder : WriteBatch::Handler {
    std::vector<Deletion> found;

    Status DeleteRangeCF(uint32_t, const Slice &start, const Slice &end) override
    {
        found.push_back({start.ToString(), end.ToString(), 0});
        return Status::OK();
    }
};

/* The range deletions that have been written, until a flush has put them into a file. */
class UnflushedDeletions : public EventListener
{
  public:
    void add(Deletion deletion)
    {
        std::lock_guard<std::mutex> hold(lock);
        if (noted.size() == max_noted_deletions) {
            for (const Deletion &earlier : noted) {
                deletion.start = std::min(deletion.start, earlier.start);
                deletion.end = std::max(deletion.end, earlier.end);
            }
            noted.clear();
        }
        noted.push_back(std::move(deletion));
    }

    std::vector<Deletion> list()
    {
        std::lock_guard<std::mutex> hold(lock);
        return noted;
    }

    /* Memtables leave the version oldest first, and before this is called. */
    void OnFlushCompleted(DB *, const FlushJobInfo &flush) override
    {
        auto is_flushed = [&](const Deletion &it) { return it.written_by <= flush.largest_seqno; };
        std::lock_guard<std::mutex> hold(lock);
        noted.erase(std::remove_if(noted.begin(), noted.end(), is_flushed), noted.end());
    }

  private:
    std::mutex lock;
    std::vector<Deletion> noted;
};

version_key key_of(const Slice &key)
{
    return {key.data(), key.size()};
}

/* The C view, and all that it points into. */
struct Version : version {
    /* First, so that it goes last. */
    std::unique_ptr<Iterator> holder;
    ColumnFamilyMetaData metadata;
    std::vector<Deletion> deletions;
    std::vector<version_file> file_list;
    std::vector<version_range> deletion_list;
    std::vector<version_memtable> memtable_list;
    std::vector<version_memtable *> memtable_pointers;

    bool hold(DB &db, std::vector<MemTableRep *> &lists)
    {
        ReadOptions options;
        options.read_tier = kMemtableTier;
        options.ignore_range_deletions = true;
        uint64_t before;
        uint64_t after;
        if (!db.GetIntProperty(DB::Properties::kCurrentSuperVersionNumber, &before)) {
            return false;
        }
        lists.clear();
        reported_memtables = &lists;
        holder.reset(db.NewIterator(options));
        reported_memtables = nullptr;
        db.GetColumnFamilyMetaData(&metadata);
        return db.GetIntProperty(DB::Properties::kCurrentSuperVersionNumber, &after) &&
               before == after && holder->status().ok() && !lists.empty();
    }

    void describe(const std::vector<MemTableRep *> &lists)
    {
        for (const LevelMetaData &level : metadata.levels) {
            for (const SstFileMetaData &file : level.files) {
                file_list.push_back({file.file_number, file.size, file.largest_seqno,
                                     key_of(file.smallestkey), key_of(file.largestkey)});
            }
        }
        std::sort(file_list.begin(), file_list.end(), [](const auto &a, const auto &b) {
            return std::string_view(a.smallest.data, a.smallest.len) <
                   std::string_view(b.smallest.data, b.smallest.len);
        });
        for (const Deletion &deletion : deletions) {
            deletion_list.push_back({key_of(deletion.start), key_of(deletion.end)});
        }
        memtable_list.resize(lists.size());
        for (size_t i = 0; i < lists.size(); i++) {
            memtable_list[i].position.reset(lists[i]->GetIterator());
            memtable_pointers.push_back(&memtable_list[i]);
        }
        *static_cast<version *>(this) = {file_list.data(),         file_list.size(),
                                         memtable_pointers.data(), memtable_pointers.size(),
                                         deletion_list.data(),     deletion_list.size()};
    }
};

bool read_entry(const version_memtable &memtable, version_entry *entry)
{
    if (!memtable.position->Valid()) {
        return false;
    }
    const char *stored = memtable.position->key();
    *entry = {key_of(GetLengthPrefixedSlice(stored)), key_of(value_of(stored))};
    if (entry->value.len >= RATION_MIN_BYTES) {
        ration_cover_value(entry->value.len);
    }
    return true;
}

} // namespace

struct version_tracker {
    std::shared_ptr<UnflushedDeletions> deletions = std::make_shared<UnflushedDeletions>();
};

struct version_tracker *version_tracker_new(rocksdb_options_t *options)
{
    auto *tracker = new version_tracker;
    options->rep.memtable_factory = std::make_shared<ReportingFactory>();
    options->rep.listeners.push_back(tracker->deletions);
    return tracker;
}

void version_tracker_free(struct version_tracker *tracker)
{
    delete tracker;
}

/* A batch with a range deletion has the table's write lock alone, so its numbers are the next. */
void version_tracker_note(struct version_tracker *tracker, rocksdb_t *db,
                          rocksdb_writebatch_t *batch)
{
    if (!batch->rep.HasDeleteRange()) {
        return;
    }
    DeletionFinder finder;
    batch->rep.Iterate(&finder).PermitUncheckedError();
    for (Deletion &deletion : finder.found) {
        deletion.written_by = db->rep->GetLatestSequenceNumber() + batch->rep.Count();
        tracker->deletions->add(std::move(deletion));
    }
}

struct version *version_new(struct version_tracker *tracker, rocksdb_t *db)
{
    auto held = std::make_unique<Version>();
    /* First, so that a deletion that has left the list is in one of the version's files. */
    held->deletions = tracker->deletions->list();
    std::vector<MemTableRep *> lists;
    for (int attempt = 0; attempt < max_attempts; attempt++) {
        if (held->hold(*db->rep, lists)) {
            held->describe(lists);
            return held.release();
        }
    }
    return nullptr;
}

void version_free(struct version *version)
{
    delete static_cast<Version *>(version);
}

uint64_t version_sequence_of(const rocksdb_snapshot_t *snapshot)
{
    return snapshot->rep->GetSequenceNumber();
}

bool version_memtable_seek(struct version_memtable *memtable, struct version_key key,
                           struct version_entry *entry)
{
    /* The highest tag sorts first. */
    std::string target(key.data, key.len);
    target.append(sizeof(uint64_t), '\xFF');
    memtable->position->Seek(target, nullptr);
    return read_entry(*memtable, entry);
}

bool version_memtable_next(struct version_memtable *memtable, struct version_entry *entry)
{
    memtable->position->Next();
    return read_entry(*memtable, entry);
}
