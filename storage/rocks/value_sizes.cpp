#include "storage/rocks/value_sizes.h"

#include <algorithm>
#include <map>

#include <rocksdb/sst_file_reader.h>
#include <rocksdb/table_properties.h>

#include "storage/rocks/rocks_types.h"

using namespace rocksdb;

namespace
{

/* In decimal. A file without it is bounded by the size of all its values. */
const char *const property = "yakjob.largest-key-bytes";

/* A key has several entries in a file where snapshots keep them apart. */
class Collector : public TablePropertiesCollector
{
  public:
    const char *Name() const override
    {
        return property;
    }

    Status AddUserKey(const Slice &key, const Slice &value, EntryType type, SequenceNumber,
                      uint64_t) override
    {
        if (type == kEntryPut || type == kEntryMerge) {
            bytes = (key == last_key ? bytes : 0) + value.size() + VALUE_SIZES_OVERHEAD;
            largest = std::max(largest, bytes);
            last_key.assign(key.data(), key.size());
        }
        return Status::OK();
    }

    Status Finish(UserCollectedProperties *properties) override
    {
        (*properties)[property] = std::to_string(largest);
        return Status::OK();
    }

    UserCollectedProperties GetReadableProperties() const override
    {
        return {};
    }

  private:
    std::string last_key;
    uint64_t bytes = 0;
    uint64_t largest = 0;
};

class CollectorFactory : public TablePropertiesCollectorFactory
{
  public:
    const char *Name() const override
    {
        return property;
    }

    TablePropertiesCollector *CreateTablePropertiesCollector(Context) override
    {
        return new Collector;
    }
};

int64_t bound_of(const TableProperties &file)
{
    auto noted = file.user_collected_properties.find(property);
    return noted != file.user_collected_properties.end()
               ? strtoll(noted->second.c_str(), nullptr, 10)
               : static_cast<int64_t>(file.raw_value_size +
                                      VALUE_SIZES_OVERHEAD * file.num_entries);
}

/* By how much the bound rises or falls at each key. False if a file is missing from `properties`.
 */
bool list_steps(DB &db, const TablePropertiesCollection &properties,
                std::map<std::string, int64_t> &steps)
{
    std::vector<LiveFileMetaData> files;
    db.GetLiveFilesMetaData(&files);
    steps.clear();
    for (const LiveFileMetaData &file : files) {
        auto found = properties.find(file.db_path + file.name);
        if (found == properties.end()) {
            return false;
        }
        steps[file.smallestkey] += bound_of(*found->second);
        steps[file.largestkey + '\0'] -= bound_of(*found->second);
    }
    return true;
}

struct BatchReader : WriteBatch::Handler {
    std::map<std::string_view, value_addition> additions;

    void Put(const Slice &key, const Slice &value) override
    {
        additions[key.ToStringView()] = {key.data(), key.size(), value.size(), true};
    }

    void Delete(const Slice &key) override
    {
        Put(key, Slice());
    }

    void Merge(const Slice &key, const Slice &operand) override
    {
        value_addition none = {key.data(), key.size(), 0, false};
        additions.emplace(key.ToStringView(), none).first->second.bytes +=
            operand.size() + VALUE_SIZES_OVERHEAD;
    }

    Status DeleteRangeCF(uint32_t, const Slice &, const Slice &) override
    {
        return Status::OK();
    }
};

} // namespace

void value_sizes_note_in_files(rocksdb_options_t *options)
{
    options->rep.table_properties_collector_factories.push_back(
        std::make_shared<CollectorFactory>());
}

char *value_sizes_bound_files(rocksdb_t *db, uint64_t *bound)
{
    /* A flush or compaction may change the files between the two questions. */
    std::map<std::string, int64_t> steps;
    TablePropertiesCollection properties;
    while (!list_steps(*db->rep, properties, steps)) {
        Status status = db->rep->GetPropertiesOfAllTables(&properties);
        if (!status.ok()) {
            return problem_of(status);
        }
    }
    int64_t level = 0;
    *bound = 0;
    for (const auto &step : steps) {
        level += step.second;
        *bound = std::max(*bound, static_cast<uint64_t>(level));
    }
    return nullptr;
}

char *value_sizes_visit_batch(rocksdb_writebatch_t *batch, value_addition_visitor *visit,
                              void *context)
{
    BatchReader reader;
    Status status = batch->rep.Iterate(&reader);
    for (auto at = reader.additions.begin();
         status.ok() && at != reader.additions.end() && visit(context, &at->second); ++at) {
    }
    return problem_of(status);
}

char *value_sizes_visit_file(const rocksdb_options_t *options, const char *path,
                             value_addition_visitor *visit, void *context)
{
    SstFileReader reader(options->rep);
    Status status = reader.Open(path);
    if (!status.ok()) {
        return problem_of(status);
    }
    ReadOptions uncached;
    uncached.fill_cache = false;
    std::unique_ptr<Iterator> at(reader.NewIterator(uncached));
    for (at->SeekToFirst(); at->Valid(); at->Next()) {
        value_addition addition = {at->key().data(), at->key().size(),
                                   at->value().size() + VALUE_SIZES_OVERHEAD, false};
        if (!visit(context, &addition)) {
            break;
        }
    }
    return problem_of(at->status());
}
