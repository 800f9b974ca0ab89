#include "jit/channel/worker.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/text.h"
#include "jit/channel/report.h"

enum {
    WATCH_INTERVAL_MS = 10,
    PIPE_CAPACITY = 65536,
    BLOCKED_FACTOR = 10,
    BLOCKED_MS = 5000
};

struct worker *worker_start(const char *program, const char *role, struct error *error)
{
    struct worker *worker = memory_new(1, sizeof *worker);
    if (!process_start(&worker->process, program, role, error)) {
        worker_free(worker);
        return NULL;
    }
    return worker;
}

struct worker *worker_fork(struct process *template, const atomic_bool *stop)
{
    struct worker *worker = memory_new(1, sizeof *worker);
    if (!process_fork(&worker->process, template, stop)) {
        worker_free(worker);
        return NULL;
    }
    return worker;
}

void worker_admit(struct worker *worker, struct worker_terms terms, struct worker_watch watch)
{
    worker->watch = watch;
    /* The socket is empty, so it has room. */
    send(worker->process.socket, &terms, sizeof terms, MSG_NOSIGNAL);
}

void worker_free(struct worker *worker)
{
    if (worker != NULL) {
        process_fini(&worker->process);
        free(worker);
    }
}

/* False once the worker has closed its log. */
static bool read_log(struct worker *worker)
{
    char text[PIPE_CAPACITY];
    ssize_t count = read(worker->process.log, text, sizeof text);
    if (count > 0) {
        worker->watch.log(worker->watch.context, slice_of(text, (size_t)count));
    }
    return count != 0;
}

/* Ends the process and returns its wait status. */
static int end(struct worker *worker, enum worker_fate fate)
{
    int status = process_reap(&worker->process);
    read_log(worker);
    worker->fate = fate;
    struct worker_status *last = &worker->last_status;
    *last = *worker->process.status;
    last->callback = last->callback < CALLBACKS ? last->callback : CALLBACK_NONE;
    last->key_len = MIN(last->key_len, sizeof last->key);
    last->site.count = MIN(last->site.count, COUNT_OF(last->site.offsets));
    return status;
}

bool worker_reject(struct worker *worker)
{
    end(worker, WORKER_MISBEHAVED);
    return fail(&worker->cause, "sent the server a malformed message; the mapper probably "
                                "overwrote memory that is not its own");
}

static const char *fault_name(uint32_t signal)
{
    switch (signal) {
    case SIGSEGV:
        return "SIGSEGV (invalid memory access)";
    case SIGBUS:
        return "SIGBUS (invalid memory access)";
    case SIGABRT:
        return "SIGABRT (aborted)";
    case SIGFPE:
        return "SIGFPE (division by zero or overflow)";
    case SIGILL:
        return "SIGILL (a trap, or code that should be unreachable)";
    case SIGTRAP:
        return "SIGTRAP (a breakpoint)";
    default:
        return NULL;
    }
}

/* The worker has closed its socket. A process that is dying keeps its status if it is killed. */
static bool diagnose_death(struct worker *worker)
{
    int status = end(worker, WORKER_MISBEHAVED);
    int signal = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (signal == SIGSYS) {
        return fail(&worker->cause, "made a forbidden system call (SIGSYS)");
    }
    const char *fault = fault_name(worker->last_status.signal);
    fault = fault != NULL ? fault : fault_name((uint32_t)signal);
    if (fault != NULL) {
        worker->fate = WORKER_CRASHED;
        return fail(&worker->cause, "crashed with %s",
                    worker->last_status.stack_overflow ? "SIGSEGV (stack overflow)" : fault);
    }
    if (signal != 0) {
        worker->fate = WORKER_KILLED;
        return fail(&worker->cause, "was killed by signal %d", signal);
    }
    return fail(&worker->cause, "exited with status %d", WEXITSTATUS(status));
}

static void restart_watch(struct worker *worker)
{
    worker->seen = (struct worker_time){clock_now_ms(), -1};
    worker->in_callback = (struct worker_time){0};
    worker->in_own_work = (struct worker_time){0};
}

void worker_excuse_wait(struct worker *worker)
{
    worker->seen.wall_ms = clock_now_ms();
}

bool worker_allow_mapping(struct worker *worker, uint64_t size, struct error *error)
{
    struct rlimit limit;
    if (worker->process.memory < 0) {
        return fail(error, "a worker's memory cannot be watched in /proc");
    }
    if (prlimit(worker->process.pid, RLIMIT_AS, NULL, &limit) == 0) {
        worker->memory_limit = worker->memory_limit != 0 ? worker->memory_limit : limit.rlim_cur;
        limit.rlim_cur += size;
        if (prlimit(worker->process.pid, RLIMIT_AS, &limit, NULL) == 0) {
            return true;
        }
    }
    error_set_errno(error, ERROR_GENERAL, "cannot raise a worker's limit on address space");
    return false;
}

/* A mapper can unmap a file, and fill its room with pages that RLIMIT_DATA does not count. */
static bool has_too_much_memory(struct worker *worker)
{
    if (worker->memory_limit == 0 || clock_now_ms() - worker->memory_seen_ms < WATCH_INTERVAL_MS) {
        return false;
    }
    worker->memory_seen_ms = clock_now_ms();
    return process_private_bytes(&worker->process) > worker->memory_limit;
}

/*
 * Adds the time since the last look to `spent`. A worker has low priority, so on a busy machine its
 * time is the processor time that it got. The time on the wall only catches one that blocks.
 */
static bool has_run_for(struct worker *worker, struct worker_time *spent, int64_t limit_ms)
{
    int64_t wall_ms = clock_now_ms();
    clockid_t clock;
    if (wall_ms - worker->seen.wall_ms < WATCH_INTERVAL_MS ||
        clock_getcpuclockid(worker->process.pid, &clock) != 0) {
        return false;
    }
    struct worker_time now = {wall_ms, clock_read_ms(clock)};
    spent->wall_ms += now.wall_ms - worker->seen.wall_ms;
    spent->cpu_ms += worker->seen.cpu_ms < 0 ? 0 : now.cpu_ms - worker->seen.cpu_ms;
    worker->seen = now;
    return spent->cpu_ms > limit_ms || spent->wall_ms > BLOCKED_FACTOR * limit_ms + BLOCKED_MS;
}

static bool keep_watch(struct worker *worker)
{
    if (*worker->watch.stop) {
        end(worker, WORKER_STOPPED);
        return fail(&worker->cause, "was stopped");
    }
    if (has_too_much_memory(worker)) {
        end(worker, WORKER_MISBEHAVED);
        return fail(&worker->cause, "took more memory than its limit");
    }
    const volatile struct worker_status *status = worker->process.status;
    uint64_t step = (uint64_t)status->beat << 32 | status->record;
    bool is_own = status->callback == CALLBACK_NONE;
    if (step != worker->last_step) {
        worker->last_step = step;
        restart_watch(worker);
    }
    int64_t limit = is_own ? worker->watch.own_timeout_ms : worker->watch.callback_timeout_ms;
    if (!has_run_for(worker, is_own ? &worker->in_own_work : &worker->in_callback, limit)) {
        return true;
    }
    end(worker, WORKER_TIMED_OUT);
    return fail(&worker->cause, "timed out after %" PRId64 " ms", limit);
}

static bool await(struct worker *worker, short event)
{
    struct pollfd fds[] = {{worker->process.socket, event, 0}, {worker->process.log, POLLIN, 0}};
    do {
        poll(fds, COUNT_OF(fds), WATCH_INTERVAL_MS);
        if (fds[1].revents != 0 && !read_log(worker)) {
            fds[1].fd = -1;
        }
        if (!keep_watch(worker)) {
            return false;
        }
    } while (fds[0].revents == 0);
    return true;
}

/* A worker that has gone is no error here: the next receive finds out what became of it. */
static bool send_all(struct worker *worker, struct slice bytes, int fd)
{
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(sizeof fd)];
    } control = {.space = {0}};
    control.header = (struct cmsghdr){CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
    while (bytes.len > 0) {
        struct iovec part = {(void *)bytes.data, bytes.len};
        struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};
        if (fd >= 0) {
            message.msg_control = &control;
            message.msg_controllen = sizeof control;
        }
        ssize_t count = sendmsg(worker->process.socket, &message, MSG_NOSIGNAL);
        if (count >= 0) {
            bytes = slice_after(bytes, (size_t)count);
            fd = -1;
        } else if (errno == EPIPE || errno == ECONNRESET) {
            return true;
        } else if (!await(worker, POLLOUT)) {
            return false;
        }
    }
    return true;
}

bool worker_send(struct worker *worker, enum message_type type, const struct slice *parts,
                 size_t count, int fd)
{
    /* An answer to a look-up is a part of the order that the worker is carrying out. */
    if (type != ORDER_FOUND && type != ORDER_REGION && type != ORDER_INDEX) {
        worker->order = type;
        restart_watch(worker);
    }
    struct message_header header = {type, 0};
    for (size_t i = 0; i < count; i++) {
        header.size += (uint32_t)parts[i].len;
    }
    /* In one piece, so that the worker wakes once. */
    struct buffer message = {0};
    buffer_append(&message, slice_of(&header, sizeof header));
    for (size_t i = 0; i < count; i++) {
        buffer_append(&message, parts[i]);
    }
    bool ok = send_all(worker, buffer_slice(&message), fd);
    buffer_fini(&message);
    return ok;
}

static bool receive_all(struct worker *worker, void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = recv(worker->process.socket, (char *)data + done, size - done, 0);
        if (count > 0) {
            done += (size_t)count;
        } else if (count == 0 || errno != EAGAIN) {
            return diagnose_death(worker);
        } else if (!await(worker, POLLIN)) {
            return false;
        }
    }
    return true;
}

bool worker_receive(struct worker *worker, struct report *report)
{
    struct message_header header;
    if (!await(worker, POLLIN) || !receive_all(worker, &header, sizeof header)) {
        return false;
    }
    if (!report_is_allowed(worker->order, header)) {
        return worker_reject(worker);
    }
    *report = (struct report){header.type, memory_resize(NULL, header.size), header.size};
    bool ok = receive_all(worker, report->payload, report->size);
    if (ok && report->type == REPORT_FAILED) {
        end(worker, WORKER_FAILED);
        struct buffer text = {0};
        text_escape(&text, slice_of(report->payload, report->size), TEXT_LINE);

        ok = fail(&worker->cause, "%.*s", MAX_FAILURE_TEXT, buffer_text(&text));
        buffer_fini(&text);
    }
    if (!ok) {
        free(report->payload);
    }
    return ok;
}
