#include "api/common/transport/admission.h"

#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <pthread.h>
#include <pwd.h>
#include <stdio.h>
#include <unistd.h>

#include "api/common/base/clock.h"
#include "api/common/base/files.h"
#include "api/common/base/text.h"
#include "api/common/transport/log.h"
#include "api/common/transport/socket_owner.h"

#define NO_USER ((uid_t) - 1)
#define WAY_OUT "--allow-group '*' admits every user of this machine"

enum {
    /* How the kernel shows the users and groups that a user namespace has no number for. */
    OVERFLOW_ID = 65534,
    /* The user database may be slow, and a client may ask with every datagram. */
    REMEMBERED_USERS = 64,
    REMEMBER_MS = 1000,
    LOG_INTERVAL_MS = 1000,
};

struct known_user {
    uid_t id;
    int64_t until_ms;
    bool is_member;
    char name[64];
};

struct admission {
    bool admits_everyone;
    uid_t user;
    /* NULL if there is no group. */
    const char *group_name;
    gid_t group;
    /* OVERFLOW_ID where that can be anybody, else NO_USER. */
    uid_t unmapped;

    pthread_mutex_t lock;
    int diag;
    /* Keeps a descriptor for the user database, which is empty to a process that has none left. */
    int spare;
    struct known_user users[REMEMBERED_USERS];
    int64_t next_log_ms;
    /* Room for the groups of one user. */
    gid_t groups[NGROUPS_MAX];
};

static bool find_group(const char *name, gid_t *group, struct error *error)
{
    /* NOLINTNEXTLINE(concurrency-mt-unsafe): nothing else reads groups at start-up. */
    const struct group *entry = getgrnam(name);
    uint64_t number = entry != NULL ? entry->gr_gid : 0;
    bool ok = entry != NULL || text_parse_u64(slice_of_text(name), NO_USER - 1, &number);
    *group = (gid_t)number;
    return ok || fail(error, "allow-group is \"%s\", and there is no such group; see groupadd",
                      text_show(slice_of_text(name)).text);
}

static bool namespace_maps_everyone(void)
{
    struct buffer map = {0};
    struct error ignored;
    bool is_whole = files_read("/proc/self/uid_map", &map, &ignored) &&
                    strstr(buffer_text(&map), "4294967295") != NULL;
    buffer_fini(&map);
    return is_whole;
}

static int open_spare(void)
{
    return open("/", O_PATH | O_CLOEXEC);
}

static void close_if_open(int fd)
{
    if (fd >= 0) {
        close(fd);
    }
}

struct admission *admission_new(const char *group, struct error *error)
{
    gid_t number = 0;
    bool admits_everyone = group != NULL && strcmp(group, "*") == 0;
    if (group != NULL && !admits_everyone && !find_group(group, &number, error)) {
        return NULL;
    }
    struct admission *admission = memory_new(1, sizeof *admission);
    admission->admits_everyone = admits_everyone;
    admission->user = geteuid();
    admission->group_name = group;
    admission->group = number;
    admission->unmapped = namespace_maps_everyone() ? NO_USER : OVERFLOW_ID;
    admission->diag = socket_owner_open();
    admission->spare = open_spare();
    pthread_mutex_init(&admission->lock, NULL);
    return admission;
}

void admission_free(struct admission *admission)
{
    if (admission != NULL) {
        close_if_open(admission->diag);
        close_if_open(admission->spare);
        pthread_mutex_destroy(&admission->lock);
        free(admission);
    }
}

/* The static functions from here on expect the lock to be held. */

static bool has_group(const struct admission *admission, const gid_t *groups, size_t count)
{
    bool found = false;
    for (size_t i = 0; i < count; i++) {
        found |= groups[i] == admission->group;
    }
    return found && admission->group_name != NULL && admission->group != admission->unmapped;
}

static const struct known_user *look_up(struct admission *admission, uid_t id)
{
    struct known_user *user = &admission->users[id % REMEMBERED_USERS];
    if (user->id == id && clock_now_ms() < user->until_ms) {
        return user;
    }
    *user = (struct known_user){.id = id};
    snprintf(user->name, sizeof user->name, "%u", id);
    char room[16 * KIB];
    struct passwd entry;
    struct passwd *found = NULL;
    close_if_open(admission->spare);
    if (getpwuid_r(id, &entry, room, sizeof room, &found) == 0 && found != NULL) {
        snprintf(user->name, sizeof user->name, "%s", entry.pw_name);
        int count = COUNT_OF(admission->groups);
        user->is_member =
            admission->group_name != NULL &&
            getgrouplist(entry.pw_name, entry.pw_gid, admission->groups, &count) >= 0 &&
            has_group(admission, admission->groups, (size_t)count);
    }
    admission->spare = open_spare();
    user->until_ms = clock_now_ms() + REMEMBER_MS;
    return user;
}

static bool check_user(struct admission *admission, uid_t id, struct error *error)
{
    if (id == admission->unmapped) {
        return fail(error, "the user is outside the server's user namespace; " WAY_OUT);
    }
    if (id == 0 || id == admission->user) {
        return true;
    }
    const struct known_user *user = look_up(admission, id);
    if (user->is_member) {
        return true;
    }
    if (admission->group_name == NULL) {
        return fail(error,
                    "the user %s is neither the server's nor root; name a group of theirs in the "
                    "server's --allow-group",
                    user->name);
    }
    return fail(error, "the user %s is not in the group %s; add them to it", user->name,
                admission->group_name);
}

/* Here the kernel also names the groups of the process, which the user database need not list. */
static bool check_unix_peer(struct admission *admission, int fd, struct error *error)
{
    struct ucred peer;
    socklen_t size = sizeof admission->groups;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) != 0) {
        return fail_errno(error, ERROR_GENERAL, "the kernel names no user");
    }
    return has_group(admission, &peer.gid, 1) ||
           (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, admission->groups, &size) == 0 &&
            has_group(admission, admission->groups, size / sizeof(gid_t))) ||
           check_user(admission, peer.uid, error);
}

static bool check_ip_peer(struct admission *admission, int protocol, const struct socket_end *own,
                          const struct socket_end *peer, struct error *error)
{
    /* A client can bind the machine's outer address and connect to loopback, or the reverse. */
    if (!socket_end_is_loopback(own) && !socket_end_is_loopback(peer)) {
        return true;
    }
    uid_t user;
    if (!socket_owner_find(admission->diag, protocol, own, peer, admission->unmapped == NO_USER,
                           &user, error)) {
        return fail(error, "%s; " WAY_OUT, error->message);
    }
    return check_user(admission, user, error);
}

static bool read_address(int fd, bool of_peer, struct sockaddr_storage *address,
                         struct error *error)
{
    socklen_t size = sizeof *address;
    struct sockaddr *plain = (struct sockaddr *)address;
    return (of_peer ? getpeername(fd, plain, &size) : getsockname(fd, plain, &size)) == 0 ||
           fail(error, "the kernel names no user; the socket is closed");
}

static bool check_connection(struct admission *admission, int fd, struct error *error)
{
    struct sockaddr_storage address = {0};
    if (!read_address(fd, false, &address, error)) {
        return false;
    }
    if (address.ss_family != AF_INET && address.ss_family != AF_INET6) {
        return address.ss_family != AF_UNIX || check_unix_peer(admission, fd, error);
    }
    struct socket_end own = socket_end_of((struct sockaddr *)&address);
    if (!read_address(fd, true, &address, error)) {
        return false;
    }
    struct socket_end peer = socket_end_of((struct sockaddr *)&address);
    /* Had the connection been reset meanwhile, another user's might have its ports by now. */
    return check_ip_peer(admission, IPPROTO_TCP, &own, &peer, error) &&
           read_address(fd, true, &address, error);
}

static void log_refusal(struct admission *admission, const struct error *error)
{
    bool is_due = clock_now_ms() >= admission->next_log_ms;
    if (is_due) {
        admission->next_log_ms = clock_now_ms() + LOG_INTERVAL_MS;
    }
    log_write(is_due ? LOG_WARNING : LOG_DEBUG, "refused a client: %s", error->message);
}

bool admission_check_kernel(struct admission *admission, int protocol, const char *mend,
                            struct error *error)
{
    pthread_mutex_lock(&admission->lock);
    bool ok =
        admission->admits_everyone || socket_owner_check_kernel(admission->diag, protocol, error);
    pthread_mutex_unlock(&admission->lock);
    if (!ok && mend != NULL) {
        error_set(error, ERROR_GENERAL, "%s; %s", error->message, mend);
    }
    return ok || fail(error, "%s; " WAY_OUT, error->message);
}

bool admission_check_connection(struct admission *admission, int fd, struct error *error)
{
    pthread_mutex_lock(&admission->lock);
    bool ok = admission->admits_everyone || check_connection(admission, fd, error);
    if (!ok) {
        log_refusal(admission, error);
    }
    pthread_mutex_unlock(&admission->lock);
    return ok;
}

bool admission_check_datagram(struct admission *admission, const struct sockaddr *own,
                              const struct sockaddr *sender, struct error *error)
{
    struct socket_end near = socket_end_of(own);
    struct socket_end far = socket_end_of(sender);
    if (socket_end_is_wildcard(&near)) {
        /* That is where a reply to a local sender comes from. */
        near.host = far.host;
    }
    pthread_mutex_lock(&admission->lock);
    bool ok =
        admission->admits_everyone || check_ip_peer(admission, IPPROTO_UDP, &near, &far, error);
    if (!ok) {
        log_refusal(admission, error);
    }
    pthread_mutex_unlock(&admission->lock);
    return ok;
}
