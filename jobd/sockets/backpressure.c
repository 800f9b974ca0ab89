/*
 * libzmq's I/O thread learns from epoll that a descriptor is readable, and reads it with recv. This
 * file takes the place of libc's epoll_ctl and recv. While a peer is paused, epoll does not watch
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

#include "api/common/base/clock.h"
#include "api/common/base/locks.h"
#include "api/common/base/memory.h"
#include "api/common/base/priority.h"

/* Far longer than the socket thread takes to receive the requests that libzmq has read. */
enum {
    REST_MS = 10000
};

struct peer {
    bool in_use;
    uint64_t serial;
    int epoll;
    /* What libzmq has asked epoll for, and what epoll has been told. */
    struct epoll_event wanted;
    uint32_t watched;
    size_t carried;
    /* Until then, requests that name this descriptor may be those of a peer that has gone. */
    int64_t rests_until_ms;
    /* Who has paused it; NULL while it is read. */
    const void *holder;
    /* Once input has ended: how many more bytes libzmq gets. */
    size_t may_read;
};

/* By descriptor. libzmq takes a descriptor out of epoll before closing it, which resets its entry.
 */
static struct peer *peers;
static size_t peer_count;
static uint64_t last_serial;
static bool input_has_ended;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct peer *find(int fd)
{
    assert(mutex_is_mine(&lock));
    return fd >= 0 && (size_t)fd < peer_count && peers[fd].in_use ? &peers[fd] : NULL;
}

static struct peer *add(int epoll, int fd)
{
    assert(mutex_is_mine(&lock));
    size_t old_count = peer_count;
    peers = memory_reserve(peers, &peer_count, (size_t)fd + 1, sizeof *peers);
    memset(peers + old_count, 0, (peer_count - old_count) * sizeof *peers);
    peers[fd] = (struct peer){.in_use = true,
                              .serial = ++last_serial,
                              .epoll = epoll,
                              .rests_until_ms = peers[fd].rests_until_ms};
    return &peers[fd];
}

/*
 * A descriptor with nothing to watch for leaves epoll altogether, because epoll reports a hang-up
 * whether asked or not. libzmq would spin on that, or close the descriptor with requests unread.
 */
static int update_epoll(int fd)
{
    assert(mutex_is_mine(&lock));
    struct peer *peer = &peers[fd];
    struct epoll_event event = peer->wanted;
    if (peer->holder != NULL) {
        event.events &= ~(uint32_t)EPOLLIN;
    }
    if (event.events == peer->watched) {
        return 0;
    }
    int operation = peer->watched == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD;
    operation = event.events == 0 ? EPOLL_CTL_DEL : operation;
    int result = (int)syscall(SYS_epoll_ctl, peer->epoll, operation, fd, &event);
    if (result == 0) {
        peer->watched = event.events;
    }
    return result;
}

static void set_holder(int fd, const void *holder)
{
    peers[fd].holder = holder;
    /* It can fail only for want of kernel memory, and the peer would never be heard again. */
    if (update_epoll(fd) != 0) {
        memory_exhausted();
    }
}

static ssize_t receive(struct peer *peer, int fd, void *bytes, size_t size, int flags)
{
    if (peer->holder != NULL) {
        errno = EAGAIN;
        return -1;
    }
    ssize_t count = syscall(SYS_recvfrom, fd, bytes, size, flags, NULL, NULL);
    if (count <= 0) {
        return count;
    }
    peer->carried += (size_t)count;
    if (!input_has_ended) {
        return count;
    }
    size_t passed = MIN((size_t)count, peer->may_read);
    peer->may_read -= passed;
    errno = EAGAIN;
    return passed > 0 ? (ssize_t)passed : -1;
}

/* `queue` is SIOCINQ or SIOCOUTQ. Descriptors that have carried nothing are not peers. */
static size_t queued_in_kernel(int fd, unsigned long queue)
{
    int bytes = 0;
    return peers[fd].carried > 0 && ioctl(fd, queue, &bytes) == 0 ? (size_t)bytes : 0;
}

int backpressure_epoll_ctl(int epoll, int operation, int fd,
                           struct epoll_event *event) __asm__("epoll_ctl");

int backpressure_epoll_ctl(int epoll, int operation, int fd, struct epoll_event *event)
{
    pthread_mutex_lock(&lock);
    struct peer *peer = operation == EPOLL_CTL_ADD && fd >= 0 ? add(epoll, fd) : find(fd);
    int result;
    if (peer == NULL) {
        result = (int)syscall(SYS_epoll_ctl, epoll, operation, fd, event);
    } else {
        peer->in_use = operation != EPOLL_CTL_DEL;
        peer->wanted = peer->in_use ? *event : (struct epoll_event){0};
        if (!peer->in_use) {
            peer->rests_until_ms = clock_now_ms() + REST_MS;
        }
        result = update_epoll(fd);
    }
    pthread_mutex_unlock(&lock);
    return result;
}

ssize_t backpressure_recv(int fd, void *bytes, size_t size, int flags) __asm__("recv");

ssize_t backpressure_recv(int fd, void *bytes, size_t size, int flags)
{
    /* libzmq's descriptors never block, so they can be read under the lock. Others may. */
    pthread_mutex_lock(&lock);
    struct peer *peer = find(fd);
    ssize_t count = peer != NULL ? receive(peer, fd, bytes, size, flags) : 0;
    pthread_mutex_unlock(&lock);
    if (peer == NULL) {
        return syscall(SYS_recvfrom, fd, bytes, size, flags, NULL, NULL);
    }
    /* This is libzmq's thread, which runs no other code of ours for each request. */
    if (count > 0) {
        priority_serve();
    }
    return count;
}

static int skip_resting(int fd, int64_t now)
{
    while ((size_t)fd < peer_count && peers[fd].rests_until_ms > now) {
        fd++;
    }
    return fd;
}

/*
 * If no other descriptor is free, the connection keeps this one. It then cannot be paused before
 * rests_until_ms, while requests of the previous peer may still name that number.
 */
int backpressure_renumber(int fd)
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

uint64_t backpressure_serial(int fd)
{
    pthread_mutex_lock(&lock);
    const struct peer *peer = find(fd);
    uint64_t serial = peer != NULL ? peer->serial : 0;
    pthread_mutex_unlock(&lock);
    return serial;
}

void backpressure_pause(int fd, const void *holder)
{
    pthread_mutex_lock(&lock);
    const struct peer *peer = find(fd);
    if (peer != NULL && peer->rests_until_ms <= clock_now_ms() && !input_has_ended) {
        set_holder(fd, holder);
    }
    pthread_mutex_unlock(&lock);
}

void backpressure_resume(int fd, const void *holder)
{
    pthread_mutex_lock(&lock);
    const struct peer *peer = find(fd);
    if (peer != NULL && peer->holder == holder) {
        set_holder(fd, NULL);
    }
    pthread_mutex_unlock(&lock);
}

void backpressure_end_input(void)
{
    pthread_mutex_lock(&lock);
    input_has_ended = true;
    for (int fd = 0; (size_t)fd < peer_count; fd++) {
        if (peers[fd].in_use) {
            peers[fd].may_read = queued_in_kernel(fd, SIOCINQ);
            set_holder(fd, NULL);
        }
    }
    pthread_mutex_unlock(&lock);
}

bool backpressure_input_is_drained(void)
{
    pthread_mutex_lock(&lock);
    bool drained = true;
    for (size_t fd = 0; fd < peer_count; fd++) {
        const struct peer *peer = &peers[fd];
        if (peer->in_use && peer->carried > 0) {
            drained &= peer->may_read == 0 && (peer->wanted.events & EPOLLIN) != 0;
        }
    }
    pthread_mutex_unlock(&lock);
    return drained;
}

size_t backpressure_pending_output(void)
{
    pthread_mutex_lock(&lock);
    size_t pending = 0;
    for (int fd = 0; (size_t)fd < peer_count; fd++) {
        if (peers[fd].in_use) {
            pending += queued_in_kernel(fd, SIOCOUTQ) + ((peers[fd].wanted.events & EPOLLOUT) != 0);
        }
    }
    pthread_mutex_unlock(&lock);
    return pending;
}
