/*
 * Preloaded into a worker: mapping a descriptor of over a megabyte, as an index is, takes
 * $SLOW_INDEX_MS of processor time. That is the time that a worker's time-outs count.
 */
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static int64_t processor_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved. */
void *mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    const char *delay = getenv("SLOW_INDEX_MS");
    if (delay != NULL && fd == 0 && size > 1 << 20) {
        write(STDERR_FILENO, "mapping the index\n", sizeof "mapping the index\n" - 1);
        int64_t end = processor_ms() + strtol(delay, NULL, 10);
        while (processor_ms() < end) {
        }
    }
    /* NOLINTNEXTLINE(performance-no-int-to-ptr): the kernel gives the address as an integer. */
    return (void *)syscall(SYS_mmap, address, size, protection, flags, fd, offset);
}
