#include "api/formats/output.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#define WRITE_BACK_BYTES (4 * MIB)

static bool refuse(const struct output *output, struct error *error)
{
    return fail_errno(error, ERROR_GENERAL, "cannot write %s", output->name);
}

/* Where the file system allows, the draft has no name, so not even a kill leaves it behind. */
static int open_draft(struct output *output)
{
    char *slash = strrchr(output->path, '/');
    char *folder = slash != NULL
                       ? memory_copy(slice_of(output->path, (size_t)(slash - output->path) + 1))
                       : memory_format(".");
    output->draft = memory_format("%s.%08x.partial", output->path, arc4random());
    int fd = open(folder, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666);
    free(folder);
    output->is_unnamed = fd >= 0;
    return fd >= 0 ? fd : open(output->draft, O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0666);
}

bool output_init(struct output *output, const char *path, enum codec_kind kind, struct error *error)
{
    *output = (struct output){.name = path};
    if (kind != CODEC_NONE) {
        output->codec = codec_new(kind, true);
    }
    if (strcmp(path, "-") == 0) {
        output->name = "to standard output";
        output->file = stdout;
        return true;
    }
    struct stat status;
    bool exists = stat(path, &status) == 0;
    if (exists && !S_ISREG(status.st_mode)) {
        return (output->file = fopen(path, "we")) != NULL || refuse(output, error);
    }
    output->path = exists ? realpath(path, NULL) : memory_format("%s", path);
    int fd = output->path != NULL ? open_draft(output) : -1;
    if (fd >= 0 && exists) {
        fchmod(fd, status.st_mode & 0777);
    }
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
