#include "api/common/base/files.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "api/common/base/fault.h"

#define MAX_READ_BYTES (1024 * MIB)

bool files_make_folder(const char *path, struct error *error)
{
    char *partial = memory_format("%s/", path);
    bool ok = true;
    for (char *slash = strchr(partial + 1, '/'); ok && slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (mkdir(partial, 0700) == 0) {
            ok = files_sync_parent(partial, error);
        } else if (errno != EEXIST) {
            ok = fail_errno(error, ERROR_STORAGE, "cannot create %s", partial);
        }
        *slash = '/';
    }
    free(partial);
    return ok;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    return remove(path);
}

bool files_remove(const char *path, struct error *error)
{
    return nftw(path, remove_entry, 4, FTW_DEPTH | FTW_PHYS) == 0 || errno == ENOENT ||
           fail_errno(error, ERROR_STORAGE, "cannot remove %s", path);
}

bool files_empty_folder(const char *folder, struct error *error)
{
    struct slice_list names = {0};
    bool ok = files_list(folder, &names, error);
    for (size_t i = 0; ok && i < names.count; i++) {
        char *path = memory_format("%s/%s", folder, names.items[i].data);
        ok = files_remove(path, error);
        free(path);
    }
    slice_list_fini(&names);
    return ok;
}

bool files_sync(const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool ok =
        (fd >= 0 && fsync(fd) == 0) || fail_errno(error, ERROR_STORAGE, "cannot sync %s", path);
    if (fd >= 0) {
        close(fd);
    }
    return ok;
}

bool files_sync_parent(const char *path, struct error *error)
{
    char *copy = memory_copy(slice_of_text(path));
    bool ok = files_sync(dirname(copy), error);
    free(copy);
    return ok;
}

bool files_write_at(int fd, struct slice bytes, uint64_t offset)
{
    for (size_t done = 0; done < bytes.len;) {
        ssize_t count = pwrite(fd, bytes.data + done, bytes.len - done, (off_t)(offset + done));
        if (count < 0 && errno != EINTR) {
            return false;
        }
        done += (size_t)MAX(count, 0);
    }
    return true;
}

static bool write_synced(const char *path, struct slice content, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    if (fd < 0) {
        return fail_errno(error, ERROR_STORAGE, "cannot create %s", path);
    }
    bool ok = (files_write_at(fd, content, 0) && fsync(fd) == 0) ||
              fail_errno(error, ERROR_STORAGE, "cannot write %s", path);
    close(fd);
    return ok;
}

bool files_replace(const char *path, struct slice content, struct error *error)
{
    char *draft = memory_format("%s.new", path);
    bool ok = write_synced(draft, content, error);
    fault_point("settings-drafted");
    ok = ok &&
         (rename(draft, path) == 0 || fail_errno(error, ERROR_STORAGE, "cannot replace %s", path));
    if (!ok) {
        unlink(draft);
    }
    free(draft);
    return ok && files_sync_parent(path, error);
}

bool files_exists(const char *path, bool *exists, struct error *error)
{
    *exists = access(path, F_OK) == 0;
    return *exists || errno == ENOENT || fail_errno(error, ERROR_STORAGE, "cannot reach %s", path);
}

bool files_read(const char *path, struct buffer *content, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        return fail_errno(error, ERROR_STORAGE, "cannot open %s", path);
    }
    char block[4096];
    ssize_t count;
    errno = EFBIG;
    while ((count = read(fd, block, sizeof block)) > 0 && content->len < MAX_READ_BYTES) {
        buffer_append(content, slice_of(block, (size_t)count));
    }
    bool ok = count == 0 || fail_errno(error, ERROR_STORAGE, "cannot read %s", path);
    close(fd);
    return ok;
}

bool files_list(const char *folder, struct slice_list *names, struct error *error)
{
    struct dirent **entries;
    int count = scandir(folder, &entries, NULL, NULL);
    if (count < 0) {
        return fail_errno(error, ERROR_STORAGE, "cannot list %s", folder);
    }
    for (int i = 0; i < count; i++) {
        struct slice name = slice_of_text(entries[i]->d_name);
        if (!slice_is(name, ".") && !slice_is(name, "..")) {
            slice_list_add(names, name);
        }
        free(entries[i]);
    }
    free((void *)entries);
    return true;
}

uint64_t files_folder_size(const char *folder)
{
    struct slice_list names = {0};
    struct error ignored;
    files_list(folder, &names, &ignored);
    uint64_t size = 0;
    for (size_t i = 0; i < names.count; i++) {
        char *path = memory_format("%s/%s", folder, names.items[i].data);
        struct stat status;
        /* A file with holes counts for what it takes. */
        size += stat(path, &status) == 0
                    ? (uint64_t)MIN(status.st_size, status.st_blocks * S_BLKSIZE)
                    : 0;
        free(path);
    }
    slice_list_fini(&names);
    return size;
}
