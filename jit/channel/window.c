#include "jit/channel/window.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

bool window_init(struct window *window, size_t size, struct error *error)
{
    *window = (struct window){0};
    int fd = memfd_create("yakjob-input", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    void *data = MAP_FAILED;
    if (fd >= 0 && ftruncate(fd, (off_t)size) == 0) {
        data = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    }
    /* F_SEAL_FUTURE_WRITE leaves this mapping as the only way to write. */
    int seals = F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_FUTURE_WRITE | F_SEAL_SEAL;
    if (data != MAP_FAILED && fcntl(fd, F_ADD_SEALS, seals) == 0) {
        *window = (struct window){fd, data, size};
        return true;
    }
    error_set_errno(error, ERROR_GENERAL, "cannot share %zu bytes with a worker", size);
    if (data != MAP_FAILED) {
        munmap(data, size);
    }
    if (fd >= 0) {
        close(fd);
    }
    return false;
}

void window_fini(struct window *window)
{
    if (window->data != NULL) {
        munmap(window->data, window->size);
        close(window->fd);
    }
    *window = (struct window){0};
}
