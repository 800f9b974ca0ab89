#include "storage/rocks/disk_guard.h"

#include <atomic>
#include <fcntl.h>
#include <map>
#include <mutex>
#include <unistd.h>

#include <rocksdb/file_system.h>
#include <rocksdb/listener.h>

#include "storage/rocks/rocks_types.h"
#include "storage/sst/copy_names.h"
#include "storage/sync/health.h"
#include "storage/sync/table_logs.h"

using namespace rocksdb;

namespace
{

/*
 * RocksDB gathers concurrent batches into one record, which one of their threads appends and syncs
 * before any of them is applied or answered. If that thread meets a failure, all are refused, and
 * the record is the one to take back.
 */
struct BatchWrite {
    const std::string *log_path = nullptr;
    uint64_t log_number = 0;
    /* Of the record, in that log. */
    uint64_t offset = 0;
    uint64_t end = 0;
};

thread_local BatchWrite *batch_write;

bool has_ending(const std::string &path, const char *ending)
{
    return Slice(path).ends_with(ending);
}

/* That in the name of a log or a MANIFEST. */
uint64_t number_of(const std::string &path)
{
    return strtoull(path.c_str() + path.find_last_of("/-") + 1, nullptr, 10);
}

IOStatus cut_off(const std::string &path, uint64_t size)
{
    int fd = open(path.c_str(), O_WRONLY | O_CLOEXEC);
    bool ok = fd >= 0 && ftruncate(fd, static_cast<off_t>(size)) == 0 && fdatasync(fd) == 0;
    int cause = errno;
    if (fd >= 0) {
        close(fd);
    }
    if (ok) {
        return IOStatus::OK();
    }
    return IOStatus::IOError("While truncating " + path, strerror(cause));
}

class Guard : public FileSystemWrapper
{
  public:
    Guard(const std::shared_ptr<FileSystem> &below, const char *path, sync_mark *mark)
        : FileSystemWrapper(below), logs(table_logs_new(path, mark, on_failed_sync, this)),
          folder(path)
    {
    }

    ~Guard() override
    {
        table_logs_free(logs);
    }

    table_logs *const logs;

    /* For change(): a sync that fails has been reported already. */
    IOStatus status_of(bool has_synced)
    {
        return has_synced ? IOStatus::OK() : failure();
    }

    const char *Name() const override
    {
        return "DiskGuard";
    }

    bool has_failed() const
    {
        return failed;
    }

    /* A plain I/O error. From one that says "no space", RocksDB would try to resume by itself. */
    IOStatus failure()
    {
        std::lock_guard<std::mutex> hold(lock);
        return IOStatus::IOError(first_failure);
    }

    void fail(const std::string &cause)
    {
        const std::string kind = "IO error: ";
        std::lock_guard<std::mutex> hold(lock);
        if (!failed) {
            first_failure = Slice(cause).starts_with(kind) ? cause.substr(kind.size()) : cause;
            failed = true;
        }
    }

    /* Every change of the folder goes through here. */
    template <typename Action> IOStatus change(Action action)
    {
        if (!failed) {
            IOStatus status = action();
            if (status.ok() || status.IsNotSupported()) {
                return status;
            }
            fail(status.ToString());
        }
        if (batch_write != nullptr && batch_write->log_path != nullptr) {
            take_back(*batch_write->log_path, batch_write->offset);
        }
        return failure();
    }

    void take_back(const std::string &path, uint64_t offset)
    {
        std::unique_lock<std::mutex> hold(lock);
        uncut.emplace(path, offset);
        hold.unlock();
        take_back_all();
    }

    IOStatus take_back_all()
    {
        std::lock_guard<std::mutex> hold(lock);
        IOStatus status;
        for (auto at = uncut.begin(); at != uncut.end();) {
            IOStatus cut = cut_off(at->first, at->second);
            status = cut.ok() ? status : cut;
            at = cut.ok() ? uncut.erase(at) : std::next(at);
        }
        return status;
    }

    void retire(const char *links_folder)
    {
        table_logs_stop(logs);
        UnlockFile(folder_lock, IOOptions(), nullptr);
        std::lock_guard<std::mutex> hold(lock);
        links = links_folder;
    }

    IOStatus NewWritableFile(const std::string &path, const FileOptions &options,
                             std::unique_ptr<FSWritableFile> *file, IODebugContext *debug) override
    {
        bool is_log = is_inside(path) && has_ending(path, ".log");
        return guard_file(path, file, [&] {
            if (is_log && !table_logs_finish_log(logs)) {
                return failure();
            }
            IOStatus status = target()->NewWritableFile(path, options, file, debug);
            return is_log && status.ok()
                       ? status_of(table_logs_start_log(logs, path.c_str(), number_of(path)))
                       : status;
        });
    }

    IOStatus ReopenWritableFile(const std::string &path, const FileOptions &options,
                                std::unique_ptr<FSWritableFile> *file,
                                IODebugContext *debug) override
    {
        return guard_file(path, file,
                          [&] { return target()->ReopenWritableFile(path, options, file, debug); });
    }

    IOStatus NewDirectory(const std::string &path, const IOOptions &options,
                          std::unique_ptr<FSDirectory> *directory, IODebugContext *debug) override;

    IOStatus RenameFile(const std::string &from, const std::string &to, const IOOptions &options,
                        IODebugContext *debug) override
    {
        return change_at(to, [&] { return target()->RenameFile(from, to, options, debug); });
    }

    IOStatus LinkFile(const std::string &from, const std::string &to, const IOOptions &options,
                      IODebugContext *debug) override
    {
        return change_at(to, [&] { return target()->LinkFile(from, to, options, debug); });
    }

    IOStatus DeleteFile(const std::string &path, const IOOptions &options,
                        IODebugContext *debug) override
    {
        if (is_inside(path) && !may_delete(path)) {
            return failure();
        }
        IOStatus status = target()->DeleteFile(path, options, debug);
        if (is_inside(path) && has_ending(path, ".sst")) {
            copy_remove_if_orphan(folder.c_str(), number_of(path));
        }
        return status;
    }

    IOStatus NewRandomAccessFile(const std::string &path, const FileOptions &options,
                                 std::unique_ptr<FSRandomAccessFile> *file,
                                 IODebugContext *debug) override
    {
        IOStatus status = target()->NewRandomAccessFile(path, options, file, debug);
        std::lock_guard<std::mutex> hold(lock);
        return status.ok() || links.empty()
                   ? status
                   : target()->NewRandomAccessFile(links + path.substr(folder.size()), options,
                                                   file, debug);
    }

    IOStatus LockFile(const std::string &path, const IOOptions &options, FileLock **file_lock,
                      IODebugContext *debug) override
    {
        IOStatus status = target()->LockFile(path, options, file_lock, debug);
        folder_lock = status.ok() ? *file_lock : nullptr;
        return status;
    }

    IOStatus UnlockFile(FileLock *, const IOOptions &options, IODebugContext *debug) override
    {
        FileLock *held = folder_lock.exchange(nullptr);
        return held != nullptr ? target()->UnlockFile(held, options, debug) : IOStatus::OK();
    }

  private:
    static void on_failed_sync(void *guard, const char *cause)
    {
        static_cast<Guard *>(guard)->fail(cause);
    }

    /* A backup goes through this file system too, but its failures are not the table's. */
    bool is_inside(const std::string &path) const
    {
        return Slice(path + '/').starts_with(folder + '/');
    }

    template <typename Action> IOStatus change_at(const std::string &path, Action action)
    {
        return is_inside(path) ? change(action) : action();
    }

    template <typename Open>
    IOStatus guard_file(const std::string &path, std::unique_ptr<FSWritableFile> *file, Open open);

    /* After a failure, unused SST files may still go, to make room, unless a record names them. */
    bool may_delete(const std::string &path)
    {
        std::lock_guard<std::mutex> hold(lock);
        return !failed || (has_ending(path, ".sst") && uncut.empty() && links.empty());
    }

    const std::string folder;
    std::atomic<bool> failed{false};
    std::atomic<FileLock *> folder_lock{nullptr};

    std::mutex lock;
    std::string first_failure;
    /* The size that each file must still be cut to. */
    std::map<std::string, uint64_t> uncut;
    /* Empty until it is retired. */
    std::string links;
};

class GuardedFile : public FSWritableFileOwnerWrapper
{
  public:
    GuardedFile(Guard &owner, const std::string &name, std::unique_ptr<FSWritableFile> file)
        : FSWritableFileOwnerWrapper(std::move(file)), guard(owner), path(name),
          number(number_of(name)), is_log(has_ending(name, ".log")),
          is_manifest(name.compare(name.rfind('/'), 10, "/MANIFEST-") == 0)
    {
    }

    IOStatus Append(const Slice &data, const IOOptions &options, IODebugContext *debug) override
    {
        uint64_t offset = size;
        if (is_log && batch_write != nullptr) {
            if (batch_write->log_path == nullptr) {
                *batch_write = {&path, number, offset};
            }
            batch_write->end = offset + data.size();
        }
        IOStatus status = change([&] { return target()->Append(data, options, debug); });
        size += status.ok() ? data.size() : 0;
        return status;
    }

    IOStatus Append(const Slice &data, const IOOptions &options, const DataVerificationInfo &,
                    IODebugContext *debug) override
    {
        return Append(data, options, debug);
    }

    IOStatus Sync(const IOOptions &options, IODebugContext *debug) override
    {
        uint64_t bytes = size;
        IOStatus status = change([&] {
            IOStatus synced = target()->Sync(options, debug);
            return is_log && synced.ok()
                       ? guard.status_of(table_logs_note_sync(guard.logs, number, bytes))
                       : synced;
        });
        if (status.ok() && is_manifest) {
            synced_size = bytes;
            table_logs_note_manifest(guard.logs, number, bytes);
        }
        return status;
    }

    IOStatus Fsync(const IOOptions &options, IODebugContext *debug) override
    {
        return Sync(options, debug);
    }

    IOStatus Close(const IOOptions &options, IODebugContext *debug) override
    {
        IOStatus status = target()->Close(options, debug);
        return status.ok() ? status : change([&] { return status; });
    }

    /* Closing a file with reserved space sets its size, which would undo a cut. */
    void PrepareWrite(size_t offset, size_t len, const IOOptions &options,
                      IODebugContext *debug) override
    {
        if (!is_log && !is_manifest) {
            target()->PrepareWrite(offset, len, options, debug);
        }
    }

  private:
    /* RocksDB acts on no record of the MANIFEST before it is synced. */
    template <typename Action> IOStatus change(Action action)
    {
        IOStatus status = guard.change(action);
        if (!status.ok() && is_manifest) {
            guard.take_back(path, synced_size);
        }
        return status;
    }

    Guard &guard;
    const std::string path;
    const uint64_t number;
    const bool is_log;
    const bool is_manifest;
    std::atomic<uint64_t> size{0};
    std::atomic<uint64_t> synced_size{0};
};

class GuardedDirectory : public FSDirectoryWrapper
{
  public:
    GuardedDirectory(Guard &owner, std::unique_ptr<FSDirectory> directory)
        : FSDirectoryWrapper(std::move(directory)), guard(owner)
    {
    }

    IOStatus Fsync(const IOOptions &options, IODebugContext *debug) override
    {
        return FsyncWithDirOptions(options, debug, DirFsyncOptions());
    }

    IOStatus FsyncWithDirOptions(const IOOptions &options, IODebugContext *debug,
                                 const DirFsyncOptions &why) override
    {
        return guard.change(
            [&] { return FSDirectoryWrapper::FsyncWithDirOptions(options, debug, why); });
    }

  private:
    Guard &guard;
};

template <typename Open>
IOStatus Guard::guard_file(const std::string &path, std::unique_ptr<FSWritableFile> *file,
                           Open open)
{
    IOStatus status = change_at(path, open);
    if (status.ok() && is_inside(path)) {
        *file = std::make_unique<GuardedFile>(*this, path, std::move(*file));
    }
    return status;
}

IOStatus Guard::NewDirectory(const std::string &path, const IOOptions &options,
                             std::unique_ptr<FSDirectory> *directory, IODebugContext *debug)
{
    IOStatus status = target()->NewDirectory(path, options, directory, debug);
    if (status.ok() && is_inside(path)) {
        *directory = std::make_unique<GuardedDirectory>(*this, std::move(*directory));
    }
    return status;
}

/* A compaction that meets a damaged file stops the database too. */
class StopListener : public EventListener
{
  public:
    StopListener(Guard &owner, uint32_t id) : guard(owner), table(id)
    {
    }

    void OnBackgroundError(BackgroundErrorReason, Status *error) override
    {
        std::string problem = error->ToString();
        std::string cause = "cannot compact table " + std::to_string(table) + ": " + problem;
        guard.fail(problem);
        health_note_problem(table, problem.c_str(), cause.c_str());
    }

    /* A read can say "no space" too. A database that starts to resume never ends closing. */
    void OnErrorRecoveryBegin(BackgroundErrorReason, Status, bool *resumes) override
    {
        *resumes = false;
    }

  private:
    Guard &guard;
    const uint32_t table;
};

} // namespace

struct disk_guard {
    std::shared_ptr<Guard> files;
    std::unique_ptr<Env> env;
};

struct disk_guard *disk_guard_new(uint32_t table, const char *folder, struct sync_mark *mark,
                                  rocksdb_options_t *options)
{
    auto files = std::make_shared<Guard>(options->rep.env->GetFileSystem(), folder, mark);
    auto *guard = new disk_guard{files, NewCompositeEnv(files)};
    options->rep.env = guard->env.get();
    options->rep.listeners.push_back(std::make_shared<StopListener>(*files, table));
    /* A switch to a new MANIFEST could not be taken back; this leaves switching to the opening. */
    options->rep.max_manifest_file_size = UINT64_MAX;
    options->rep.max_bgerror_resume_count = 0;
    return guard;
}

void disk_guard_free(struct disk_guard *guard)
{
    guard->files->take_back_all();
    table_logs_stop(guard->files->logs);
    delete guard;
}

#ifdef __SANITIZE_THREAD__
extern "C" void AnnotateIgnoreWritesBegin(const char *file, int line);
extern "C" void AnnotateIgnoreWritesEnd(const char *file, int line);
#endif

/*
 * TSan cannot see how a memtable publishes its entries, so it takes each word that a reader meets
 * there for a race. Suppressing those one by one can take a scan of long keys minutes.
 */
static Status write_unwatched(rocksdb::DB &db, const WriteOptions &options,
                              rocksdb::WriteBatch &batch)
{
#ifdef __SANITIZE_THREAD__
    AnnotateIgnoreWritesBegin(__FILE__, __LINE__);
#endif
    Status status = db.Write(options, &batch);
#ifdef __SANITIZE_THREAD__
    AnnotateIgnoreWritesEnd(__FILE__, __LINE__);
#endif
    return status;
}

char *disk_guard_write(struct disk_guard *guard, rocksdb_t *db, rocksdb_writebatch_t *batch,
                       bool sync)
{
    WriteOptions options;
    options.sync = sync;
    BatchWrite write;
    batch_write = &write;
    Status status = write_unwatched(*db->rep, options, batch->rep);
    batch_write = nullptr;
    if (status.ok() && write.log_path != nullptr) {
        table_logs_note_write(guard->files->logs, write.log_number, write.end);
    }
    return problem_of(status);
}

bool disk_guard_has_failed(const struct disk_guard *guard)
{
    return guard->files->has_failed();
}

char *disk_guard_problem(struct disk_guard *guard)
{
    return guard->files->has_failed() ? problem_of(guard->files->failure()) : nullptr;
}

void disk_guard_fail(struct disk_guard *guard, const char *problem)
{
    guard->files->fail(problem);
}

char *disk_guard_take_back(struct disk_guard *guard)
{
    return problem_of(guard->files->take_back_all());
}

void disk_guard_retire(struct disk_guard *guard, const char *links)
{
    guard->files->retire(links);
}
