/*
 * RocksDB's checkpoints flush, sync and copy before they return, and before 10.9 they can wait for
 * ever in GetSortedWalFiles. So the logs are found by their names here.
 */
#include "storage/rocks/live_files.h"

#include <cerrno>
#include <sys/stat.h>

#include "storage/rocks/rocks_types.h"

using namespace rocksdb;

namespace
{

Status status_of(const std::string &name, int cause)
{
    return cause == 0 ? Status::OK() : Status::IOError(name, strerror(cause));
}

Status visit_version(DB &db, live_file_visitor *visit, void *context)
{
    std::vector<std::string> paths;
    uint64_t manifest_size = 0;
    Status status = db.GetLiveFiles(paths, &manifest_size, false);
    for (size_t i = 0; status.ok() && i < paths.size(); i++) {
        std::string name = paths[i].substr(1);
        uint64_t size = Slice(name).starts_with("MANIFEST-") ? manifest_size : LIVE_FILE_WHOLE;
        if (name != "CURRENT") {
            status = status_of(name, visit(context, name.c_str(), size));
        }
    }
    return status;
}

/* A log that goes missing was being removed already, and an opening ignores such logs. */
Status visit_logs(DB &db, live_file_visitor *visit, void *context)
{
    std::vector<std::string> names;
    Status status = db.GetEnv()->GetChildren(db.GetName(), &names);
    for (const std::string &name : names) {
        if (!status.ok() || !Slice(name).ends_with(".log")) {
            continue;
        }
        struct stat file;
        int cause = stat((db.GetName() + '/' + name).c_str(), &file) == 0 ? 0 : errno;
        if (cause == 0 && file.st_size > 0) {
            cause = visit(context, name.c_str(), static_cast<uint64_t>(file.st_size));
        }
        status = status_of(name, cause == ENOENT ? 0 : cause);
    }
    return status;
}

} // namespace

char *live_files_visit(rocksdb_t *db, live_file_visitor *visit, void *context)
{
    Status status = db->rep->DisableFileDeletions();
    if (status.ok()) {
        status = visit_version(*db->rep, visit, context);
        status = status.ok() ? visit_logs(*db->rep, visit, context) : status;
        db->rep->EnableFileDeletions(false).PermitUncheckedError();
    }
    return problem_of(status);
}
