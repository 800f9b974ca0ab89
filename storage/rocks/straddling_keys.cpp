#include "storage/rocks/straddling_keys.h"

#include <atomic>
#include <mutex>
#include <set>

#include <rocksdb/table_properties.h>

#include "storage/rocks/rocks_types.h"

using namespace rocksdb;

struct straddling_keys {
    std::mutex lock;
    std::set<std::string, std::less<>> noted;
    /* Usually false, which lets a read skip the lock. */
    std::atomic<bool> has_any{false};

    void note(const std::string &key)
    {
        std::lock_guard<std::mutex> hold(lock);
        noted.insert(key);
        has_any = true;
    }
};

namespace
{

/* One thread writes a compaction's files, one after the other. */
thread_local std::string last_written;

/* Sees each entry of one new file. It stores no property. */
class Watcher : public TablePropertiesCollector
{
  public:
    explicit Watcher(straddling_keys &found) : keys(found)
    {
    }

    const char *Name() const override
    {
        return "StraddlingKeys";
    }

    Status AddUserKey(const Slice &key, const Slice &, EntryType type, SequenceNumber,
                      uint64_t) override
    {
        if (type != kEntryRangeDeletion) {
            if (std::exchange(is_first, false) && !key.empty() && key == last_written) {
                keys.note(last_written);
            }
            last_written.assign(key.data(), key.size());
        }
        return Status::OK();
    }

    Status Finish(UserCollectedProperties *) override
    {
        return Status::OK();
    }

    UserCollectedProperties GetReadableProperties() const override
    {
        return {};
    }

  private:
    straddling_keys &keys;
    bool is_first = true;
};

class WatcherFactory : public TablePropertiesCollectorFactory
{
  public:
    explicit WatcherFactory(straddling_keys &found) : keys(found)
    {
    }

    const char *Name() const override
    {
        return "StraddlingKeys";
    }

    TablePropertiesCollector *CreateTablePropertiesCollector(Context) override
    {
        return new Watcher(keys);
    }

  private:
    straddling_keys &keys;
};

} // namespace

struct straddling_keys *straddling_keys_new(rocksdb_options_t *options)
{
    auto *keys = new straddling_keys;
    options->rep.table_properties_collector_factories.push_back(
        std::make_shared<WatcherFactory>(*keys));
    return keys;
}

void straddling_keys_free(struct straddling_keys *keys)
{
    delete keys;
}

/* RocksDB lists the files by level, and those below level 0 by key. */
void straddling_keys_find(struct straddling_keys *keys, rocksdb_t *db)
{
    std::vector<LiveFileMetaData> files;
    db->rep->GetLiveFilesMetaData(&files);
    for (size_t i = 1; i < files.size(); i++) {
        const LiveFileMetaData &before = files[i - 1];
        if (before.level > 0 && before.largestkey == files[i].smallestkey &&
            !before.largestkey.empty()) {
            keys->note(before.largestkey);
        }
    }
}

bool straddling_keys_has(struct straddling_keys *keys, const char *key, size_t len)
{
    if (!keys->has_any) {
        return false;
    }
    std::lock_guard<std::mutex> hold(keys->lock);
    return keys->noted.count(std::string_view(key, len)) > 0;
}
