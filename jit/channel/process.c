#include "jit/channel/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/common/base/clock.h"

enum {
    SOCKET_BUFFER_BYTES = 1 << 20,
    STOP_INTERVAL_MS = 10,
    FORK_TIMEOUT_MS = 5000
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

static bool open_channel(struct process *process, int ends[CHANNEL_ENDS])
{
    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) != 0) {
        return false;
    }
    process->socket = pair[0];
    ends[CHANNEL_END_SOCKET] = lift(pair[1]);
    int size = SOCKET_BUFFER_BYTES;
    setsockopt(ends[CHANNEL_END_SOCKET], SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    if (pipe2(pair, O_CLOEXEC) != 0) {
        return false;
    }
    process->log = pair[0];
    ends[CHANNEL_END_LOG] = lift(pair[1]);

    /* Sealed, since a page that the worker cut off would crash the daemon. */
    int status = lift(memfd_create("yakjob-status", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    ends[CHANNEL_END_STATUS] = status;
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
static int spawn(pid_t *pid, char *const arguments[], const int ends[CHANNEL_ENDS])
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int failed =
        posix_spawn_file_actions_addclose(&actions, STDIN_FILENO) |
        posix_spawn_file_actions_adddup2(&actions, ends[CHANNEL_END_LOG], STDOUT_FILENO) |
        posix_spawn_file_actions_adddup2(&actions, ends[CHANNEL_END_LOG], STDERR_FILENO) |
        posix_spawn_file_actions_adddup2(&actions, ends[CHANNEL_END_SOCKET], CHANNEL_SOCKET_FD) |
        posix_spawn_file_actions_adddup2(&actions, ends[CHANNEL_END_STATUS], CHANNEL_STATUS_FD) |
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

static void close_ends(const int ends[CHANNEL_ENDS])
{
    for (int i = 0; i < CHANNEL_ENDS; i++) {
        if (ends[i] >= 0) {
            close(ends[i]);
        }
    }
}

bool process_start(struct process *process, const char *program, const char *role,
                   struct error *error)
{
    *process = (struct process){.socket = -1, .log = -1, .memory = -1};
    char *const arguments[] = {(char *)program, (char *)role, NULL};

    int ends[CHANNEL_ENDS] = {-1, -1, -1};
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
    close_ends(ends);
    return ok;
}

static bool send_ends(const struct process *template, const int ends[CHANNEL_ENDS])
{
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(CHANNEL_ENDS * sizeof *ends)];
    } control = {.space = {0}};
    control.header =
        (struct cmsghdr){CMSG_LEN(CHANNEL_ENDS * sizeof *ends), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(&control.header), ends, CHANNEL_ENDS * sizeof *ends);
    struct iovec part = {&(char){0}, 1};
    struct msghdr message = {.msg_iov = &part,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    return sendmsg(template->socket, &message, MSG_NOSIGNAL) == 1;
}

static bool await_fork(const struct process *template, const atomic_bool *stop)
{
    int64_t deadline = clock_now_ms() + FORK_TIMEOUT_MS;
    struct pollfd answer = {template->socket, POLLIN, 0};
    while (poll(&answer, 1, STOP_INTERVAL_MS) <= 0 && !*stop && clock_now_ms() < deadline) {
    }
    char byte;
    return recv(template->socket, &byte, 1, 0) == 1 && byte == CHANNEL_FORKED;
}

bool process_fork(struct process *process, struct process *template, const atomic_bool *stop)
{
    *process = (struct process){.socket = -1, .log = -1, .memory = -1};
    pid_t last = template->status->forked;
    int ends[CHANNEL_ENDS] = {-1, -1, -1};
    bool ok = open_channel(process, ends) && send_ends(template, ends);
    close_ends(ends);
    if (ok && await_fork(template, stop)) {
        process->pid = template->status->forked;
        open_memory(process);
        return true;
    }
    /* It may have forked without saying so. */
    process_reap(template);
    process->pid = template->status->forked != last ? template->status->forked : 0;
    return false;
}

bool process_is_silent(const struct process *process)
{
    return poll(&(struct pollfd){process->socket, POLLIN, 0}, 1, 0) == 0;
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
