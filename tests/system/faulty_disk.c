/*
 * Preloaded into a daemon, fails its Nth change of the files under $FAULTY_DISK_FOLDER. The test
 * steers it through the file $FAULTY_DISK_CONTROL, which both map; faulty_disk.py is the other end.
 * Syncs that are let through do nothing, since these tests do not cut the power.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum call_kind {
    TABLE_CHANGE,
    LEDGER_CHANGE,
    READ
};

struct control {
    /* Falls with each call that is counted. The one that finds it at 1 fails. */
    _Atomic int countdown;
    /* 0 while the disk works. */
    _Atomic int error;
    /* Whether all later changes fail too. */
    _Atomic int lasts;
    /* Which calls are counted. The ledger's vary in number, and would shift the others. */
    _Atomic int counted;
    /* Unless 0, the calls on other tables are not counted. */
    _Atomic int table;
    /* The call that failed first, and its path. */
    char failed[1024];
};

static struct control *control;
static const char *folder;

__attribute__((constructor)) static void map_control(void)
{
    folder = getenv("FAULTY_DISK_FOLDER");
    const char *path = getenv("FAULTY_DISK_CONTROL");
    int fd = path != NULL ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (fd < 0 || folder == NULL) {
        abort();
    }
    control = mmap(NULL, sizeof *control, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    unsetenv("LD_PRELOAD");
}

/* These come at any time, and would shift the count. The ledger's mark makes no difference. */
static bool is_incidental(const char *path)
{
    char thread[16] = "";
    prctl(PR_GET_NAME, thread);
    bool is_of_table = strncmp(path, "/tables/", 8) == 0;
    return strcmp(thread, "syncer") == 0 || strcmp(path, "/synced") == 0 ||
           (is_of_table && control->table != 0 && strtol(path + 8, NULL, 10) != control->table);
}

static bool fails(const char *call, const char *path)
{
    int error = control != NULL ? control->error : 0;
    if (error == 0 || strncmp(path, folder, strlen(folder)) != 0) {
        return false;
    }
    path += strlen(folder);
    int kind = strncmp(path, "/jobs.sqlite", 12) == 0 ? LEDGER_CHANGE : TABLE_CHANGE;
    kind = strcmp(call, "read") == 0 ? READ : kind;
    bool is_first = kind == control->counted && !is_incidental(path) &&
                    atomic_fetch_sub(&control->countdown, 1) == 1;
    if (is_first) {
        snprintf(control->failed, sizeof control->failed, "%s %.900s", call, path);
    }
    errno = error;
    return is_first || (control->lasts && control->countdown < 1 && kind != READ);
}

static bool fails_on(const char *call, int fd)
{
    if (control == NULL || control->error == 0) {
        return false;
    }
    char link[32];
    char path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && fails(call, path);
}

#define REAL(name) (__extension__(__typeof__(&(name))) dlsym(RTLD_NEXT, #name))

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names. */

/* A write that fails leaves half of its bytes behind. */
ssize_t write(int fd, const void *bytes, size_t count)
{
    if (!fails_on("write", fd)) {
        return REAL(write)(fd, bytes, count);
    }
    int error = errno;
    REAL(write)(fd, bytes, count / 2);
    errno = error;
    return -1;
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t offset)
{
    return fails_on("write", fd) ? -1 : REAL(pwrite64)(fd, bytes, count, offset);
}

ssize_t pwrite(int fd, const void *bytes, size_t count, off_t offset)
{
    return pwrite64(fd, bytes, count, offset);
}

ssize_t pread(int fd, void *bytes, size_t count, off_t offset)
{
    return fails_on("read", fd) ? -1 : REAL(pread)(fd, bytes, count, offset);
}

int fsync(int fd)
{
    return fails_on("sync", fd) ? -1 : 0;
}

int fdatasync(int fd)
{
    return fsync(fd);
}

int rename(const char *from, const char *to)
{
    return fails("rename", to) ? -1 : REAL(rename)(from, to);
}

int link(const char *from, const char *to)
{
    return fails("link", to) ? -1 : REAL(link)(from, to);
}

int mkdir(const char *path, mode_t mode)
{
    return access(path, F_OK) != 0 && fails("mkdir", path) ? -1 : REAL(mkdir)(path, mode);
}

/* A full disk still lets a file shrink. */
int ftruncate(int fd, off_t size)
{
    bool is_broken = control != NULL && control->error == EIO;
    return is_broken && fails_on("truncate", fd) ? -1 : REAL(ftruncate)(fd, size);
}

/* RocksDB sleeps for a second after each flush or compaction that fails. */
int usleep(useconds_t duration)
{
    return REAL(usleep)(duration == 1000000 ? 1000 : duration);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
