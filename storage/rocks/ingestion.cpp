#include "storage/rocks/ingestion.h"

#include <optional>
#include <utility>

#include <rocksdb/file_system.h>
#include <rocksdb/snapshot.h>
#include <rocksdb/sst_file_reader.h>

#include "storage/rocks/rocks_types.h"

using namespace rocksdb;

namespace
{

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

struct Ingestion {
    Options options;
    /* Of one file at a time, since a block is as large as its largest value. */
    std::optional<HeldEnds> ends;
};

/* The one that this thread is running, if any. */
thread_local Ingestion *running;

/* An ingestion starts on each of its files by asking for its size, and heeds a failure there. */
class IngestedFiles : public FileSystemWrapper
{
  public:
    IngestedFiles() : FileSystemWrapper(FileSystem::Default())
    {
    }

    const char *Name() const override
    {
        return "IngestedFiles";
    }

    IOStatus GetFileSize(const std::string &path, const IOOptions &options, uint64_t *size,
                         IODebugContext *debug) override
    {
        if (running != nullptr && path.find(running->options.db_paths[0].path + '/') != 0) {
            /* Reading the ends asks for the size too. */
            Ingestion *ingestion = std::exchange(running, nullptr);
            Status status = ingestion->ends.emplace(ingestion->options).read(path.c_str());
            running = ingestion;
            if (!status.ok()) {
                return status_to_io_status(std::move(status));
            }
        }
        return target()->GetFileSize(path, options, size, debug);
    }

    /* An ingestion would sync each file again, while writes are held. It accepts this answer. */
    IOStatus ReopenWritableFile(const std::string &path, const FileOptions &options,
                                std::unique_ptr<FSWritableFile> *file,
                                IODebugContext *debug) override
    {
        return running != nullptr ? IOStatus::NotSupported()
                                  : target()->ReopenWritableFile(path, options, file, debug);
    } /* NOLINT(clang-analyzer-cplusplus.NewDeleteLeaks): an IOStatus frees its message. */
};

} // namespace

void ingestion_prepare(rocksdb_options_t *options)
{
    static Env *const env = NewCompositeEnv(std::make_shared<IngestedFiles>()).release();
    options->rep.env = env;
}

char *ingestion_run(rocksdb_t *db, const char *const *paths, size_t count)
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
    Ingestion ingestion = {db->rep->GetOptions(), {}};
    running = &ingestion;
    Status status = db->rep->IngestExternalFile({paths, paths + count}, options);
    running = nullptr;
    return problem_of(status);
}
