/*
 * Takes the place of libc's accept4: to refuse users, to let backpressure_renumber choose the
 * descriptor, and because libzmq 4.3.4 aborts if accepting an ipc connection fails with EMFILE. It
 * tries again after ENFILE.
 */
#include "jobd/sockets/accept.h"

#include <errno.h>
#include <netinet/in.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "api/common/transport/admission.h"
#include "jobd/sockets/backpressure.h"

static struct admission *_Atomic admission;
static _Atomic bool keys_decide;
static _Atomic int exempt_listener = -1;
static bool (*exempt_has_room)(void);

bool accept_init(const struct config *config, bool has_keys, struct error *error)
{
    keys_decide = has_keys;
    admission = admission_new(config->allow_group, error);
    return admission != NULL;
}

bool accept_check_kernel(const char *mend, struct error *error)
{
    return admission_check_kernel(admission, IPPROTO_TCP, mend, error);
}

void accept_fini(void)
{
    admission_free(admission);
    admission = NULL;
}

void accept_exempt(int listener, bool (*has_room)(void))
{
    exempt_has_room = has_room;
    exempt_listener = listener;
}

bool accept_admits(int fd, struct error *error)
{
    return admission_check_connection(admission, fd, error);
}

/*
 * Says what libzmq would after a ZAP handler's refusal: the greeting of ZMTP 3.0 for the NULL
 * mechanism, and ERROR with status 400. ZAP itself is of no use, as it is not told the peer's port.
 */
static void turn_away(int fd)
{
    static const struct {
        char greeting[64];
        char command[13];
    } refusal = {"\xff\0\0\0\0\0\0\0\0\x7f\3\0NULL", "\4\12\5ERROR\003400"};
    send(fd, &refusal, sizeof refusal - 1, MSG_DONTWAIT | MSG_NOSIGNAL);
}

int guarded_accept(int listener, void *address, void *length, int flags) __asm__("accept4");

int guarded_accept(int listener, void *address, void *length, int flags)
{
    int fd = (int)syscall(SYS_accept4, listener, address, length, flags);
    if (fd < 0) {
        if (errno == EMFILE) {
            /* The listener stays readable, so libzmq comes straight back. */
            usleep(1000);
            errno = ENFILE;
        }
        return -1;
    }
    struct error error;
    bool is_page = listener == exempt_listener;
    bool is_checked = is_page ? !exempt_has_room() : !keys_decide;
    if (is_checked && !accept_admits(fd, &error)) {
        if (!is_page) {
            turn_away(fd);
        }
        close(fd);
        errno = ECONNABORTED;
        return -1;
    }
    return backpressure_renumber(fd);
}
