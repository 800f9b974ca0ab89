#include "api/cli/formats/output.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"

#define WRITE_BACK_BYTES (4 * MIB)
enum {
    MAX_LINKS = 40
};

static bool refuse(const struct output *output, struct error *error)
{
    return fail_errno(error, ERROR_GENERAL, "cannot write %s", output->name);
}

/* It ends with a slash. */
static char *folder_of(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash != NULL ? memory_copy(slice_of(path, (size_t)(slash - path) + 1))
                         : memory_format("./");
}

/* Where the file system allows, the draft has no name, so not even a kill leaves it behind. */
static int open_draft(struct output *output)
{
    char *folder = folder_of(output->path);
    output->draft = memory_format("%s.%08x.partial", output->path, arc4random());
    int fd = open(folder, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666);
    free(folder);
    output->is_unnamed = fd >= 0;
    return fd >= 0 ? fd : open(output->draft, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0666);
}

/* One of this process's descriptors that writes to the file, or -1. */
static int find_descriptor(const struct stat *file)
{
    struct slice_list names = {0};
    struct error ignored;
    files_list("/proc/self/fd", &names, &ignored);
    int found = -1;
    for (size_t i = 0; i < names.count; i++) {
        uint64_t number;
        int fd = text_parse_u64(names.items[i], INT_MAX, &number) ? (int)number : -1;
        struct stat status;
        if (fd >= 0 && fstat(fd, &status) == 0 && status.st_dev == file->st_dev &&
            status.st_ino == file->st_ino && (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY &&
            (found < 0 || fd < found)) {
            found = fd;
        }
    }
    slice_list_fini(&names);
    return found;
}

/*
 * The path at which its chain of symbolic links ends, whether or not a file is there. NULL if one
 * of them is in /proc, where a link stands for a file that some process has open.
 */
static char *follow_links(const char *start)
{
    char *path = memory_format("%s", start);
    char target[PATH_MAX];
    ssize_t len;
    for (int hops = 0; hops < MAX_LINKS && (len = readlink(path, target, sizeof target)) > 0;
         hops++) {
        char *folder = folder_of(path);
        struct statfs system;
        bool is_open = statfs(folder, &system) == 0 && system.f_type == PROC_SUPER_MAGIC;
        free(path);
        path = is_open ? NULL
                       : memory_format("%s%.*s", target[0] == '/' ? "" : folder, (int)len, target);
        free(folder);
        if (is_open) {
            break;
        }
    }
    return path;
}

static int open_path(struct output *output, const char *path)
{
    struct stat status;
    bool exists = stat(path, &status) == 0;
    if (!exists && errno != ENOENT) {
        return -1;
    }
    int own = exists ? find_descriptor(&status) : -1;
    if (own >= 0) {
        output->is_standard_output = own == STDOUT_FILENO;
        return fcntl(own, F_DUPFD_CLOEXEC, 0);
    }
    output->path = !exists || S_ISREG(status.st_mode) ? follow_links(path) : NULL;
    if (output->path == NULL) {
        bool appends = exists && S_ISREG(status.st_mode);
        return open(path, O_WRONLY | O_CLOEXEC | (appends ? O_APPEND : 0));
    }
    int fd = open_draft(output);
    if (fd >= 0 && exists) {
        fchmod(fd, status.st_mode & 0777);
    }
    return fd;
}

bool output_init(struct output *output, const char *path, enum codec_kind kind, struct error *error)
{
    *output = (struct output){.name = path};
    if (kind != CODEC_NONE) {
        output->codec = codec_new(kind, true);
    }
    if (strcmp(path, "-") == 0) {
        output->name = "to standard output";
        output->is_standard_output = true;
        output->file = stdout;
        return true;
    }
    int fd = open_path(output, path);
    return (fd >= 0 && (output->file = fdopen(fd, "w")) != NULL) || refuse(output, error);
}

static bool put(struct output *output, struct slice bytes, struct error *error)
{
    if (bytes.len > 0 && fwrite(bytes.data, bytes.len, 1, output->file) != 1) {
        return refuse(output, error);
    }
    output->written += bytes.len;
    /* The disk can work meanwhile, so that the sync at the end has little left to wait for. */
    if (output->path != NULL && output->written - output->written_back >= WRITE_BACK_BYTES) {
        off_t end = (off_t)(output->written - output->written % WRITE_BACK_BYTES);
        off_t start = (off_t)output->written_back;
        sync_file_range(fileno(output->file), start, end - start, SYNC_FILE_RANGE_WRITE);
        output->written_back = (uint64_t)end;
    }
    return true;
}

static bool pack(struct output *output, struct slice bytes, bool last, struct error *error)
{
    if (output->codec == NULL) {
        return put(output, bytes, error);
    }
    for (enum codec_step step = CODEC_GOING; bytes.len > 0 || (last && step == CODEC_GOING);) {
        output->packed.len = 0;
        step = codec_run(output->codec, &bytes, last, &output->packed);
        if (step == CODEC_DAMAGED) {
            return fail(error, "cannot compress the output");
        }
        if (!put(output, buffer_slice(&output->packed), error)) {
            return false;
        }
    }
    return true;
}

bool output_write(struct output *output, struct slice bytes, struct error *error)
{
    return pack(output, bytes, false, error);
}

bool output_can_rewrite(const struct output *output)
{
    return output->path != NULL && output->codec == NULL;
}

bool output_rewrite_start(struct output *output, struct slice bytes, struct error *error)
{
    return (fseek(output->file, 0, SEEK_SET) == 0 &&
            fwrite(bytes.data, bytes.len, 1, output->file) == 1) ||
           refuse(output, error);
}

static bool name_draft(struct output *output)
{
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fileno(output->file));
    return fsync(fileno(output->file)) == 0 &&
           (!output->is_unnamed ||
            linkat(AT_FDCWD, link, AT_FDCWD, output->draft, AT_SYMLINK_FOLLOW) == 0) &&
           rename(output->draft, output->path) == 0;
}

bool output_finish(struct output *output, struct error *error)
{
    return pack(output, slice_of(NULL, 0), true, error) &&
           ((fflush(output->file) == 0 && (output->path == NULL || name_draft(output))) ||
            refuse(output, error));
}

void output_fini(struct output *output)
{
    if (output->file != NULL && output->file != stdout) {
        fclose(output->file);
    }
    if (output->draft != NULL) {
        unlink(output->draft);
    }
    free(output->draft);
    free(output->path);
    codec_free(output->codec);
    buffer_fini(&output->packed);
}
