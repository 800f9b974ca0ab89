#include "jit/channel/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SOCKET_BUFFER_BYTES = 1 << 20
};

/* The worker's ends of the channel. */
enum {
    END_SOCKET,
    END_LOG,
    END_STATUS,
    ENDS
};

/* Moves a descriptor out of the way of the numbers that the worker expects its own at. */
static int lift(int fd)
{
    if (fd < 0 || fd > CHANNEL_STATUS_FD) {
        return fd;
    }
    int lifted = fcntl(fd, F_DUPFD_CLOEXEC, CHANNEL_STATUS_FD + 1);
    close(fd);
    return lifted;
}

static bool open_channel(struct process *process, int ends[ENDS])
{
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) != 0) {
        return false;
    }
    process->socket = pair[0];
    ends[END_SOCKET] = lift(pair[1]);
    int size = SOCKET_BUFFER_BYTES;
    setsockopt(ends[END_SOCKET], SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    if (pipe2(pair, O_CLOEXEC) != 0) {
        return false;
    }
    process->log = pair[0];
    ends[END_LOG] = lift(pair[1]);

    /* Sealed, since a page that the worker cut off would crash the daemon. */
    int status = lift(memfd_create("yakjob-status", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    ends[END_STATUS] = status;
    if (status < 0 || ftruncate(status, sizeof *process->status) != 0 ||
        fcntl(status, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) != 0) {
        return false;
    }
    void *page = mmap(NULL, sizeof *process->status, PROT_READ, MAP_SHARED, status, 0);
    process->status = page != MAP_FAILED ? page : NULL;
    return page != MAP_FAILED && fcntl(process->socket, F_SETFL, O_NONBLOCK) == 0 &&
           fcntl(process->log, F_SETFL, O_NONBLOCK) == 0;
}

/* Returns an errno value. A process group of its own keeps a terminal's Ctrl-C from the worker. */
static int spawn(pid_t *pid, char *const arguments[], const int ends[ENDS])
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int failed = posix_spawn_file_actions_addclose(&actions, STDIN_FILENO) |
                 posix_spawn_file_actions_adddup2(&actions, ends[END_LOG], STDOUT_FILENO) |
                 posix_spawn_file_actions_adddup2(&actions, ends[END_LOG], STDERR_FILENO) |
                 posix_spawn_file_actions_adddup2(&actions, ends[END_SOCKET], CHANNEL_SOCKET_FD) |
                 posix_spawn_file_actions_adddup2(&actions, ends[END_STATUS], CHANNEL_STATUS_FD) |
                 posix_spawn_file_actions_addclosefrom_np(&actions, CHANNEL_STATUS_FD + 1);
    sigset_t none;
    sigset_t all;
    sigemptyset(&none);
    sigfillset(&all);
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setsigdefault(&attributes, &all);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                              POSIX_SPAWN_SETPGROUP);
    char *const environment[] = {NULL};
    int code = failed
                   ? EMFILE
                   : posix_spawn(pid, arguments[0], &actions, &attributes, arguments, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return code;
}

/* Once the worker is not dumpable, /proc may hide it. That is only after it has its terms. */
static void open_memory(struct process *process)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/statm", process->pid);
    process->memory = open(path, O_RDONLY | O_CLOEXEC);
}

bool process_start(struct process *process, const char *program, const char *role,
                   struct error *error)
{
    *process = (struct process){.socket = -1, .log = -1, .memory = -1};
    char *const arguments[] = {(char *)program, (char *)role, NULL};

    int ends[ENDS] = {-1, -1, -1};
    bool ok = open_channel(process, ends);
    if (ok) {
        errno = spawn(&process->pid, arguments, ends);
        ok = errno == 0;
    }
    if (ok) {
        open_memory(process);
    } else {
        process->pid = 0;
        error_set_errno(error, ERROR_GENERAL, "cannot start %s", program);
    }
    for (int i = 0; i < ENDS; i++) {
        if (ends[i] >= 0) {
            close(ends[i]);
        }
    }
    return ok;
}

uint64_t process_private_bytes(const struct process *process)
{
    /* In pages: mapped, resident, and the part of those that is shared. */
    char text[128] = "";
    char *next = pread(process->memory, text, sizeof text - 1, 0) > 0 ? strchr(text, ' ') : NULL;
    if (next == NULL) {
        return 0;
    }
    uint64_t resident = strtoull(next, &next, 10);
    uint64_t shared = strtoull(next, NULL, 10);
    return (resident - shared) * (uint64_t)getpagesize();
}

int process_reap(struct process *process)
{
    int status = 0;
    if (process->pid != 0) {
        kill(process->pid, SIGKILL);
        while (waitpid(process->pid, &status, 0) < 0 && errno == EINTR) {
        }
        process->pid = 0;
    }
    return status;
}

void process_fini(struct process *process)
{
    process_reap(process);
    if (process->status != NULL) {
        munmap(process->status, sizeof *process->status);
    }
    if (process->socket >= 0) {
        close(process->socket);
    }
    if (process->memory >= 0) {
        close(process->memory);
    }
    if (process->log >= 0) {
        close(process->log);
    }
}
