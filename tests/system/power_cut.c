/*
 * Preloaded into a daemon, keeps in the folder $POWER_CUT_DISK what each sync has made durable:
 * under an inode's number, a file's bytes or a folder's list of "INODE KIND NAME" lines.
 * power_cut.py is the other end. The daemon is killed in place of the sync number $POWER_CUT_AT,
 * counted among the paths that contain $POWER_CUT_IN. With $POWER_CUT_SPLITS, a large write stops
 * halfway until such a sync has come.
 */
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    LARGE_WRITE_BYTES = 1 << 18,
    SPLIT_PATIENCE_MS = 2000
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static const char *disk;
static const char *counted;
static _Atomic long countdown;
static bool splits;

__attribute__((constructor)) static void read_settings(void)
{
    disk = getenv("POWER_CUT_DISK");
    counted = getenv("POWER_CUT_IN");
    const char *at = getenv("POWER_CUT_AT");
    if (disk == NULL || counted == NULL || at == NULL) {
        abort();
    }
    countdown = strtol(at, NULL, 10);
    splits = getenv("POWER_CUT_SPLITS") != NULL;
    unsetenv("LD_PRELOAD");
}

/* A link or a descriptor that is never closed keeps the inode's number from being given again. */
static void pin(int folder, const char *name, const struct stat *status)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%lu.pin", disk, status->st_ino);
    if (!S_ISDIR(status->st_mode)) {
        linkat(folder, name, AT_FDCWD, path, AT_SYMLINK_FOLLOW);
    } else if (mkdir(path, 0700) == 0 && openat(folder, name, O_PATH | O_CLOEXEC) < 0) {
        rmdir(path);
    }
}

static void list_folder(const char *path, int out)
{
    DIR *folder = opendir(path);
    if (folder == NULL) {
        return;
    }
    int fd = dirfd(folder);
    for (const struct dirent *entry; fd >= 0 && (entry = readdir(folder)) != NULL;) {
        struct stat status;
        if (entry->d_name[0] != '.' && fstatat(fd, entry->d_name, &status, 0) == 0) {
            pin(fd, entry->d_name, &status);
            dprintf(out, "%lu %c %s\n", status.st_ino, S_ISDIR(status.st_mode) ? 'd' : 'f',
                    entry->d_name);
        }
    }
    closedir(folder);
}

/* Closing any descriptor of SQLite's files would drop its locks, so those are read through `fd`. */
static void copy_file(int fd, const char *path, off_t size, int out)
{
    int in = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_WRONLY ? open(path, O_RDONLY | O_CLOEXEC) : fd;
    for (off_t at = 0; at < size && sendfile(out, in, &at, (size_t)(size - at)) > 0;) {
    }
    if (in != fd) {
        close(in);
    }
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names. */

int fsync(int fd)
{
    char self[32];
    char path[PATH_MAX] = "";
    struct stat status;
    snprintf(self, sizeof self, "/proc/self/fd/%d", fd);
    pthread_mutex_lock(&lock);
    if (fstat(fd, &status) != 0 || readlink(self, path, sizeof path - 1) < 0) {
        abort();
    }
    if (strstr(path, counted) != NULL && --countdown == 0) {
        kill(getpid(), SIGKILL);
    }
    char draft[PATH_MAX];
    snprintf(draft, sizeof draft, "%s/draft", disk);
    int out = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    pin(AT_FDCWD, self, &status);
    if (S_ISDIR(status.st_mode)) {
        list_folder(self, out);
    } else {
        copy_file(fd, self, status.st_size, out);
    }
    close(out);
    snprintf(path, sizeof path, "%s/%lu", disk, status.st_ino);
    int result = rename(draft, path);
    pthread_mutex_unlock(&lock);
    return result;
}

int fdatasync(int fd)
{
    return fsync(fd);
}

ssize_t write(int fd, const void *bytes, size_t count)
{
    bool is_split = splits && count >= LARGE_WRITE_BYTES;
    long before = countdown;
    ssize_t written = syscall(SYS_write, fd, bytes, is_split ? count / 2 : count);
    for (int ms = 0; is_split && countdown == before && ms < SPLIT_PATIENCE_MS; ms++) {
        usleep(1000);
    }
    return written;
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
