/*
 * Takes the place of libc's accept4, to let backpressure_renumber choose the descriptor, and
 * because libzmq 4.3.4 aborts if accepting an ipc connection fails with EMFILE. It tries again
 * after ENFILE.
 */
#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "jobd/sockets/backpressure.h"

int patient_accept(int listener, void *address, void *length, int flags) __asm__("accept4");

int patient_accept(int listener, void *address, void *length, int flags)
{
    int fd = (int)syscall(SYS_accept4, listener, address, length, flags);
    if (fd < 0 && errno == EMFILE) {
        /* The listener stays readable, so libzmq comes straight back. */
        usleep(1000);
        errno = ENFILE;
    }
    return fd >= 0 ? backpressure_renumber(fd) : fd;
}
