/*
 * libzmq's I/O thread learns from epoll that a descriptor is readable, and reads it with recv. This
 * file takes the place of libc's epoll_ctl and recv. While a valve is shut, epoll does not watch
 * its descriptor for input, and recv finds nothing, since libzmq also reads without being told to.
 * Descriptors that libzmq has not given to epoll are left alone.
 */
#include "jobd/sockets/backpressure.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/base/clock.h"
#include "api/base/memory.h"

/* Far longer than the socket thread takes to receive the requests that libzmq has read. */
enum {
    REST_MS = 10000
};

struct valve {
    bool in_use;
    int epoll;
    /* What libzmq has asked epoll for, and what epoll has been told. */
    struct epoll_event wanted;
    uint32_t watched;
    size_t carried;
    /* Until then, requests that name this descriptor may be those of a peer that has gone. */
    int64_t rests_until_ms;
    /* NULL while it is open. */
    const void *holder;
    /* Once input has ended: how many more bytes libzmq gets. */
    size_t allowance;
};

/* By descriptor. libzmq takes a descriptor out of epoll before closing it, which resets its valve.
 */
static struct valve *valves;
static size_t valve_count;
static bool input_has_ended;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

/* The static functions expect the lock to be held. */

static struct valve *find(int fd)
{
    return fd >= 0 && (size_t)fd < valve_count && valves[fd].in_use ? &valves[fd] : NULL;
}

static struct valve *add(int epoll, int fd)
{
    size_t old_count = valve_count;
    valves = memory_reserve(valves, &valve_count, (size_t)fd + 1, sizeof *valves);
    memset(valves + old_count, 0, (valve_count - old_count) * sizeof *valves);
    valves[fd] =
        (struct valve){.in_use = true, .epoll = epoll, .rests_until_ms = valves[fd].rests_until_ms};
    return &valves[fd];
}

/*
 * A descriptor with nothing to watch for leaves epoll altogether, because epoll reports a hang-up
 * whether asked or not. libzmq would spin on that, or close the descriptor with requests unread.
 */
static int update_epoll(int fd)
{
    struct valve *valve = &valves[fd];
    struct epoll_event event = valve->wanted;
    if (valve->holder != NULL) {
        event.events &= ~(uint32_t)EPOLLIN;
    }
    if (event.events == valve->watched) {
        return 0;
    }
    int operation = valve->watched == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD;
    operation = event.events == 0 ? EPOLL_CTL_DEL : operation;
    int result = (int)syscall(SYS_epoll_ctl, valve->epoll, operation, fd, &event);
    if (result == 0) {
        valve->watched = event.events;
    }
    return result;
}

static void set_holder(int fd, const void *holder)
{
    valves[fd].holder = holder;
    /* It can fail only for want of kernel memory, and the peer would never be heard again. */
    if (update_epoll(fd) != 0) {
        memory_exhausted();
    }
}

static ssize_t receive(struct valve *valve, int fd, void *bytes, size_t size, int flags)
{
    if (valve->holder != NULL) {
        errno = EAGAIN;
        return -1;
    }
    ssize_t count = syscall(SYS_recvfrom, fd, bytes, size, flags, NULL, NULL);
    if (count <= 0) {
        return count;
    }
    valve->carried += (size_t)count;
    if (!input_has_ended) {
        return count;
    }
    size_t passed = MIN((size_t)count, valve->allowance);
    valve->allowance -= passed;
    errno = EAGAIN;
    return passed > 0 ? (ssize_t)passed : -1;
}

/* `queue` is SIOCINQ or SIOCOUTQ. Descriptors that have carried nothing are not peers. */
static size_t queued_in_kernel(int fd, unsigned long queue)
{
    int bytes = 0;
    return valves[fd].carried > 0 && ioctl(fd, queue, &bytes) == 0 ? (size_t)bytes : 0;
}

int valve_epoll_ctl(int epoll, int operation, int fd,
                    struct epoll_event *event) __asm__("epoll_ctl");

int valve_epoll_ctl(int epoll, int operation, int fd, struct epoll_event *event)
{
    pthread_mutex_lock(&lock);
    struct valve *valve = operation == EPOLL_CTL_ADD && fd >= 0 ? add(epoll, fd) : find(fd);
    int result;
    if (valve == NULL) {
        result = (int)syscall(SYS_epoll_ctl, epoll, operation, fd, event);
    } else {
        valve->in_use = operation != EPOLL_CTL_DEL;
        valve->wanted = valve->in_use ? *event : (struct epoll_event){0};
        if (!valve->in_use) {
            valve->rests_until_ms = clock_now_ms() + REST_MS;
        }
        result = update_epoll(fd);
    }
    pthread_mutex_unlock(&lock);
    return result;
}

ssize_t valve_recv(int fd, void *bytes, size_t size, int flags) __asm__("recv");

ssize_t valve_recv(int fd, void *bytes, size_t size, int flags)
{
    /* libzmq's descriptors never block, so they can be read under the lock. Others may. */
    pthread_mutex_lock(&lock);
    struct valve *valve = find(fd);
    ssize_t count = valve != NULL ? receive(valve, fd, bytes, size, flags) : 0;
    pthread_mutex_unlock(&lock);
    return valve != NULL ? count : syscall(SYS_recvfrom, fd, bytes, size, flags, NULL, NULL);
}

static int skip_resting(int fd, int64_t now)
{
    while ((size_t)fd < valve_count && valves[fd].rests_until_ms > now) {
        fd++;
    }
    return fd;
}

/* Short of descriptors it stays, and cannot be held back until the number has rested. */
int valve_renumber(int fd)
{
    int64_t now = clock_now_ms();
    pthread_mutex_lock(&lock);
    for (int wanted; (wanted = skip_resting(fd, now)) != fd;) {
        int moved = fcntl(fd, F_DUPFD_CLOEXEC, wanted);
        if (moved < 0) {
            break;
        }
        close(fd);
        fd = moved;
    }
    pthread_mutex_unlock(&lock);
    return fd;
}

void valve_shut(int fd, const void *holder)
{
    pthread_mutex_lock(&lock);
    const struct valve *valve = find(fd);
    if (valve != NULL && valve->rests_until_ms <= clock_now_ms() && !input_has_ended) {
        set_holder(fd, holder);
    }
    pthread_mutex_unlock(&lock);
}

void valve_open(int fd, const void *holder)
{
    pthread_mutex_lock(&lock);
    const struct valve *valve = find(fd);
    if (valve != NULL && valve->holder == holder) {
        set_holder(fd, NULL);
    }
    pthread_mutex_unlock(&lock);
}

void valve_end_input(void)
{
    pthread_mutex_lock(&lock);
    input_has_ended = true;
    for (int fd = 0; (size_t)fd < valve_count; fd++) {
        if (valves[fd].in_use) {
            valves[fd].allowance = queued_in_kernel(fd, SIOCINQ);
            set_holder(fd, NULL);
        }
    }
    pthread_mutex_unlock(&lock);
}

bool valve_input_is_drained(void)
{
    pthread_mutex_lock(&lock);
    bool drained = true;
    for (size_t fd = 0; fd < valve_count; fd++) {
        const struct valve *valve = &valves[fd];
        if (valve->in_use && valve->carried > 0) {
            drained &= valve->allowance == 0 && (valve->wanted.events & EPOLLIN) != 0;
        }
    }
    pthread_mutex_unlock(&lock);
    return drained;
}

size_t valve_pending_output(void)
{
    pthread_mutex_lock(&lock);
    size_t pending = 0;
    for (int fd = 0; (size_t)fd < valve_count; fd++) {
        if (valves[fd].in_use) {
            pending +=
                queued_in_kernel(fd, SIOCOUTQ) + ((valves[fd].wanted.events & EPOLLOUT) != 0);
        }
    }
    pthread_mutex_unlock(&lock);
    return pending;
}
