#include "api/common/base/process.h"

#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "api/common/base/memory.h"

void process_reuse_blocks(size_t largest)
{
    mallopt(M_MMAP_THRESHOLD, (int)largest);
    mallopt(M_TRIM_THRESHOLD, (int)(2 * largest));
}

void process_prepare_server(void)
{
    signal(SIGPIPE, SIG_IGN);

    /* Without this, a closed standard error would become a file or a socket, and get the log. */
    int fd;
    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO) {
    }
    if (fd >= 0) {
        close(fd);
    }

    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    process_reuse_blocks(16 * MIB);
}
