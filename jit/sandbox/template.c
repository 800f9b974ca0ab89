#include "jit/sandbox/template.h"

#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "jit/sandbox/port.h"

static void receive_channel(int ends[CHANNEL_ENDS])
{
    union {
        struct cmsghdr header;
        char space[CMSG_SPACE(CHANNEL_ENDS * sizeof *ends)];
    } control = {.space = {0}};
    char byte;
    struct iovec part = {&byte, 1};
    struct msghdr message = {.msg_iov = &part,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    if (recvmsg(CHANNEL_SOCKET_FD, &message, 0) != 1 ||
        control.header.cmsg_len != CMSG_LEN(CHANNEL_ENDS * sizeof *ends)) {
        _exit(1);
    }
    memcpy(ends, CMSG_DATA(&control.header), CHANNEL_ENDS * sizeof *ends);
}

/*
 * Leaves nothing that is shared with the template. The ends arrived under the lowest free numbers,
 * in their order, so none is overwritten before it has been copied.
 */
static void adopt_channel(const int ends[CHANNEL_ENDS])
{
    if (munmap((void *)port_status, sizeof *port_status) != 0 ||
        dup2(ends[CHANNEL_END_LOG], STDOUT_FILENO) < 0 ||
        dup2(ends[CHANNEL_END_LOG], STDERR_FILENO) < 0 ||
        dup2(ends[CHANNEL_END_SOCKET], CHANNEL_SOCKET_FD) < 0 ||
        dup2(ends[CHANNEL_END_STATUS], CHANNEL_STATUS_FD) < 0) {
        _exit(1);
    }
    close(STDIN_FILENO);
    closefrom(CHANNEL_STATUS_FD + 1);
    port_open();
}

/* Where the ABI has it. Its lowest byte is 0, as glibc's is, to stop a string that runs over. */
__attribute__((no_stack_protector)) static void renew_canary(void)
{
    uint64_t canary;
    if (getrandom(&canary, sizeof canary, 0) != sizeof canary) {
        _exit(1);
    }
    __asm__ volatile("movq %0, %%fs:0x28" : : "r"(canary << 8) : "memory");
}

__attribute__((no_stack_protector)) void template_serve(void)
{
    prctl(PR_SET_NAME, "yakjob-template");
    for (;;) {
        int ends[CHANNEL_ENDS];
        receive_channel(ends);
        /* The child is the daemon's, which learns its ID even if the template dies now. */
        long child = syscall(SYS_clone, CLONE_PARENT | CLONE_PARENT_SETTID | SIGCHLD, NULL,
                             &port_status->forked, NULL, 0);
        if (child == 0) {
            prctl(PR_SET_NAME, "yakjob-worker");
            adopt_channel(ends);
            renew_canary();
            return;
        }
        for (int i = 0; i < CHANNEL_ENDS; i++) {
            close(ends[i]);
        }
        if (child < 0 || write(CHANNEL_SOCKET_FD, &(char){CHANNEL_FORKED}, 1) != 1) {
            _exit(1);
        }
    }
}
