/*
 * Keeps RocksDB's LOG files off the disk. Debian builds RocksDB 7.8 with assertions, and its logger
 * trips one after any failed write, so a full disk would abort the daemon. The C API cannot turn
 * the logger off; instead the linker's --wrap sends the static library's calls of open here. The
 * log gets a file in memory (/dev/null trips another assertion), and holds only its header.
 */
#include <fcntl.h>
#include <stdarg.h>
#include <sys/mman.h>

#include "api/wire/text.h"

int real_open(const char *path, int flags, ...) __asm__("__real_open");
int wrapped_open(const char *path, int flags, ...) __asm__("__wrap_open");

int wrapped_open(const char *path, int flags, ...)
{
    bool creates = (flags & O_CREAT) != 0;
    va_list rest;
    va_start(rest, flags);
    mode_t mode = creates || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;
    va_end(rest);
    bool is_log = creates && text_has_ending(slice_of_text(path), "/LOG");
    return is_log ? memfd_create("rocksdb-log", MFD_CLOEXEC) : real_open(path, flags, mode);
}
