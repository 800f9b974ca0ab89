#include "storage/rocks/block_cache.h"

#include <malloc.h>

#include <rocksdb/cache.h>
#include <rocksdb/table.h>

#include "api/common/base/ration.h"
#include "storage/rocks/rocks_types.h"

using namespace rocksdb;

struct rocksdb_cache_t {
    std::shared_ptr<Cache> rep;
};

namespace
{

/* RocksDB reads and unpacks every block into its cache's memory, also one that it will not keep. */
struct RationedAllocator : MemoryAllocator {
    const char *Name() const override
    {
        return "yakjob.rationed";
    }

    void *Allocate(size_t size) override
    {
        ration_cover_value(size);
        return new char[size];
    }

    void Deallocate(void *block) override
    {
        delete[] static_cast<char *>(block);
    }

    size_t UsableSize(void *block, size_t) const override
    {
        return malloc_usable_size(block);
    }
};

} // namespace

rocksdb_cache_t *block_cache_new(size_t bytes)
{
    LRUCacheOptions options;
    options.capacity = bytes;
    options.memory_allocator = std::make_shared<RationedAllocator>();
    return new rocksdb_cache_t{NewLRUCache(options)};
}

void block_cache_resize_own(rocksdb_t *db, size_t bytes)
{
    Options options = db->rep->GetOptions();
    options.table_factory->GetOptions<Cache>(TableFactory::kBlockCacheOpts())->SetCapacity(bytes);
}
