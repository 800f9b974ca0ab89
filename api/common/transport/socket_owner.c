#include "api/common/transport/socket_owner.h"

#include <errno.h>
#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

enum {
    /* In every network namespace. */
    LOOPBACK_INTERFACE = 1
};

struct question {
    struct nlmsghdr header;
    struct inet_diag_req_v2 body;
};

/* The attributes that follow are cut off. */
struct answer {
    struct nlmsghdr header;
    union {
        struct inet_diag_msg found;
        /* The end of a list starts with the same number. */
        struct nlmsgerr failure;
    };
};

struct socket_end socket_end_of(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET6) {
        const struct sockaddr_in6 *six = (const struct sockaddr_in6 *)address;
        return (struct socket_end){six->sin6_addr, six->sin6_port};
    }
    const struct sockaddr_in *four = (const struct sockaddr_in *)address;
    return (struct socket_end){{.s6_addr32 = {0, 0, htonl(0xffff), four->sin_addr.s_addr}},
                               four->sin_port};
}

static bool is_ipv4(const struct socket_end *end)
{
    return IN6_IS_ADDR_V4MAPPED(&end->host);
}

bool socket_end_is_loopback(const struct socket_end *end)
{
    return is_ipv4(end) ? end->host.s6_addr[12] == IN_LOOPBACKNET
                        : IN6_IS_ADDR_LOOPBACK(&end->host);
}

bool socket_end_is_wildcard(const struct socket_end *end)
{
    return is_ipv4(end) ? end->host.s6_addr32[3] == 0 : IN6_IS_ADDR_UNSPECIFIED(&end->host);
}

int socket_owner_open(void)
{
    int fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_SOCK_DIAG);
    return fd >= 0 ? fd : -errno;
}

static void put_host(uint32_t words[4], const struct socket_end *end)
{
    size_t first = is_ipv4(end) ? 3 : 0;
    memcpy(words, end->host.s6_addr32 + first, (4 - first) * sizeof *words);
}

/* Gives an errno, or 0. The kernel has answered by the time that the question is written. */
static int exchange(int diag, const struct question *question, struct answer *answer)
{
    if (diag < 0) {
        return -diag;
    }
    if (write(diag, question, sizeof *question) < 0 || read(diag, answer, sizeof *answer) < 0) {
        return errno;
    }
    return answer->header.nlmsg_type == SOCK_DIAG_BY_FAMILY ? 0 : -answer->failure.error;
}

/*
 * A question about one socket gets ENOENT both if that is gone and if the protocol's module is
 * missing. So this asks for the list of the sockets that are in no state.
 */
bool socket_owner_check_kernel(int diag, int protocol, struct error *error)
{
    const struct question question = {
        {.nlmsg_len = sizeof question,
         .nlmsg_type = SOCK_DIAG_BY_FAMILY,
         .nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP},
        {.sdiag_family = AF_INET, .sdiag_protocol = (uint8_t)protocol}};
    errno = exchange(diag, &question, &(struct answer){0});
    return errno == 0 ||
           fail_errno(error, ERROR_GENERAL,
                      "cannot ask the kernel who local clients are, which takes AF_NETLINK and "
                      "the module %s",
                      protocol == IPPROTO_TCP ? "tcp_diag" : "udp_diag");
}

static int ask(int diag, int protocol, const struct socket_end *source,
               const struct socket_end *destination, struct answer *answer)
{
    struct question question = {{.nlmsg_len = sizeof question,
                                 .nlmsg_type = SOCK_DIAG_BY_FAMILY,
                                 .nlmsg_flags = NLM_F_REQUEST},
                                {.sdiag_family = is_ipv4(source) ? AF_INET : AF_INET6,
                                 .sdiag_protocol = (uint8_t)protocol,
                                 .id = {.idiag_sport = source->port,
                                        .idiag_dport = destination->port,
                                        .idiag_if = LOOPBACK_INTERFACE,
                                        .idiag_cookie = {INET_DIAG_NOCOOKIE, INET_DIAG_NOCOOKIE}}}};
    put_host(question.body.id.idiag_src, source);
    put_host(question.body.id.idiag_dst, destination);
    return exchange(diag, &question, answer);
}

/*
 * A socket that its process has closed has no inode. Recent kernels name its user until its FIN is
 * acknowledged, some 40 ms later; after that, and on older kernels, it is reported as root's. And
 * where there is no connection, the kernel gives whoever listens on that port.
 */
static bool names_its_user(const struct inet_diag_msg *found, bool root_is_zero)
{
    return (found->idiag_inode != 0 || (root_is_zero && found->idiag_uid != 0)) &&
           (found->idiag_state == TCP_ESTABLISHED || found->idiag_state == TCP_FIN_WAIT1 ||
            found->idiag_state == TCP_FIN_WAIT2);
}

/*
 * The socket that is found is the one that would get a reply. A sender may choose any local address
 * as its source, so one that waits on a single address, as a server's does, proves nothing.
 */
static bool is_udp_client(const struct inet_diag_msg *found)
{
    static const uint32_t wildcard[4];
    return found->idiag_state == TCP_ESTABLISHED ||
           memcmp(found->id.idiag_src, wildcard, sizeof wildcard) == 0;
}

bool socket_owner_find(int diag, int protocol, const struct socket_end *own,
                       const struct socket_end *peer, bool root_is_zero, uid_t *user,
                       struct error *error)
{
    bool is_tcp = protocol == IPPROTO_TCP;
    struct answer answer = {0};
    /* For TCP the source is the end of the socket that is sought; for UDP it is the other. */
    errno = ask(diag, protocol, is_tcp ? peer : own, is_tcp ? own : peer, &answer);
    if (errno != 0 && errno != ENOENT) {
        return fail_errno(error, ERROR_GENERAL,
                          "cannot ask the kernel for the user (allow the server AF_NETLINK)");
    }
    if (errno == ENOENT) {
        return fail(error,
                    "the kernel names no user; the socket is closed, or %s_diag is not loaded",
                    is_tcp ? "tcp" : "udp");
    }
    if (is_tcp ? !names_its_user(&answer.found, root_is_zero) : answer.found.idiag_inode == 0) {
        return fail(error, "the kernel names no user; the socket is closed");
    }
    *user = answer.found.idiag_uid;
    return is_tcp || is_udp_client(&answer.found) ||
           fail(error, "a UDP socket that is bound to one address must also be connected");
}
