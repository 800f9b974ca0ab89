#include "storage/rocks/sweep.h"

#include <atomic>

#include <rocksdb/listener.h>

#include "storage/rocks/rocks_types.h"

using namespace rocksdb;

struct sweep {
    std::atomic<bool> has_compacted{false};
};

namespace
{

class CompactionWatch : public EventListener
{
  public:
    explicit CompactionWatch(struct sweep *watching) : state(watching)
    {
    }

    void OnCompactionBegin(DB *, const CompactionJobInfo &) override
    {
        state->has_compacted = true;
    }

  private:
    struct sweep *state;
};

thread_local bool may_sweep;

} // namespace

/* The release of a snapshot chooses the files to sweep by this call; CMakeLists.txt sends it here.
 */
void real_mark_files(void *files, uint64_t oldest_snapshot) __asm__("__real_" MARK_FILES);
void mark_files(void *files, uint64_t oldest_snapshot) __asm__("__wrap_" MARK_FILES);

void mark_files(void *files, uint64_t oldest_snapshot)
{
    if (may_sweep) {
        real_mark_files(files, oldest_snapshot);
    }
}

struct sweep *sweep_new(rocksdb_options_t *options)
{
    auto *sweep = new struct sweep;
    options->rep.listeners.push_back(std::make_shared<CompactionWatch>(sweep));
    return sweep;
}

void sweep_free(struct sweep *sweep)
{
    delete sweep;
}

void sweep_release_snapshot(const struct sweep *sweep, rocksdb_t *db,
                            const rocksdb_snapshot_t *snapshot)
{
    may_sweep = sweep->has_compacted;
    rocksdb_release_snapshot(db, snapshot);
    may_sweep = false;
}
