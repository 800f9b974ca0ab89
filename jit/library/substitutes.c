#include "jit/library/substitutes.h"

#include <errno.h>
#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#include "api/common/base/search.h"
#include "jit/sandbox/port.h"
#include "jit/sandbox/sandbox.h"

/* What __builtin_cpu_supports reads. Only the static libgcc has these. */
extern char cpu_model[] __asm__("__cpu_model");
extern char cpu_features[] __asm__("__cpu_features2");
int cpu_init(void) __asm__("__cpu_indicator_init");

/* A mapper that has run out of memory gets that as its error, not the crash that would follow. */
static void *checked(void *memory, bool wanted)
{
    if (memory == NULL && wanted && errno == ENOMEM) {
        sandbox_out_of_memory();
    }
    return memory;
}

static void *checked_malloc(size_t size)
{
    return checked(malloc(size), true);
}

static void *checked_calloc(size_t count, size_t size)
{
    return checked(calloc(count, size), true);
}

static void *checked_realloc(void *memory, size_t size)
{
    return checked(realloc(memory, size), size > 0);
}

static void *checked_reallocarray(void *memory, size_t count, size_t size)
{
    return checked(reallocarray(memory, count, size), count > 0 && size > 0);
}

static void *checked_aligned_alloc(size_t alignment, size_t size)
{
    return checked(aligned_alloc(alignment, size), true);
}

static int checked_posix_memalign(void **memory, size_t alignment, size_t size)
{
    int result = posix_memalign(memory, alignment, size);
    if (result == ENOMEM) {
        sandbox_out_of_memory();
    }
    return result;
}

static void *checked_memalign(size_t alignment, size_t size)
{
    return checked(memalign(alignment, size), true);
}

static void *checked_valloc(size_t size)
{
    return checked(valloc(size), true);
}

static void *checked_pvalloc(size_t size)
{
    return checked(pvalloc(size), true);
}

/* The sandbox allows only plain private memory. No other process could share a mapping. */
static void *plain_mmap(void *address, size_t size, int protection, int flags, int fd, off_t offset)
{
    const int hints =
        MAP_POPULATE | MAP_NONBLOCK | MAP_STACK | MAP_LOCKED | MAP_DENYWRITE | MAP_EXECUTABLE;
    if ((flags & MAP_ANONYMOUS) == 0) {
        return mmap(address, size, protection, flags, fd, offset);
    }
    /* As on a machine that has set no huge pages aside. */
    if ((flags & MAP_HUGETLB) != 0) {
        errno = ENOMEM;
        return MAP_FAILED;
    }
    return mmap(address, size, protection, (flags & ~(hints | MAP_TYPE)) | MAP_PRIVATE, fd, offset);
}

/* MADV_DONTNEED zeroes pages. Advice that a kernel is free to ignore is ignored. */
static int plain_madvise(void *address, size_t size, int advice)
{
    switch (advice) {
    case MADV_DONTNEED:
    case MADV_HUGEPAGE:
        return madvise(address, size, advice);
    case MADV_NORMAL:
    case MADV_RANDOM:
    case MADV_SEQUENTIAL:
    case MADV_WILLNEED:
    case MADV_FREE:
    case MADV_NOHUGEPAGE:
    case MADV_DONTFORK:
    case MADV_DOFORK:
    case MADV_DONTDUMP:
    case MADV_DODUMP:
        return 0;
    default:
        errno = EINVAL;
        return -1;
    }
}

/* Stands for atexit and its relatives: workers are killed, so their handlers would never run. */
static int do_nothing(void)
{
    return 0;
}

static void fail_on_exit(int status, void *unused)
{
    port_fail("it called exit(%d); return from the callback instead", status);
}

void substitutes_catch_exit(void)
{
    on_exit(fail_on_exit, NULL);
}

/*
 * libc would take a zone whose file it cannot read for UTC, and give wrong times in silence.
 * Returns a spelling of the zone that needs no file.
 */
static const char *checked_zone(const char *zone)
{
    static const char *const plain[] = {"", "UTC", "UTC0", "GMT", "GMT0"};
    static const struct {
        const char *file;
        const char *zone;
    } files[] = {{"UTC", "UTC"},   {"UCT", "UTC"},   {"Universal", "UTC"},
                 {"Zulu", "UTC"},  {"GMT", "GMT"},   {"GMT0", "GMT"},
                 {"GMT+0", "GMT"}, {"GMT-0", "GMT"}, {"Greenwich", "GMT"}};
    for (size_t i = 0; i < COUNT_OF(plain); i++) {
        if (strcmp(zone, plain[i]) == 0) {
            return zone;
        }
    }
    const char *file = zone + (zone[0] == ':');
    file += strncmp(file, "Etc/", 4) == 0 ? 4 : 0;
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (strcmp(file, files[i].file) == 0) {
            return files[i].zone;
        }
    }
    port_fail("it set TZ to %s, and a mapper has no time zone but UTC", zone);
}

static int checked_setenv(const char *name, const char *value, int overwrite)
{
    return setenv(name, strcmp(name, "TZ") == 0 ? checked_zone(value) : value, overwrite);
}

static int checked_putenv(char *setting)
{
    return strncmp(setting, "TZ=", 3) == 0 ? checked_setenv("TZ", setting + 3, 1) : putenv(setting);
}

/* std::string::_M_replace_cold: replaces bytes in place, with new ones from the same string. */
static void replace_overlapping(void *string, char *at, size_t old_len, const char *new,
                                size_t new_len, size_t tail_len)
{
    char *copy = memory_copy(slice_of(new, new_len));
    memmove(at + new_len, at + old_len, tail_len);
    memcpy(at, copy, new_len);
    free(copy);
}

static const struct {
    const char *name;
    void *address;
} substitutes[] = {
    {"malloc", checked_malloc},
    {"calloc", checked_calloc},
    {"realloc", checked_realloc},
    {"reallocarray", checked_reallocarray},
    {"aligned_alloc", checked_aligned_alloc},
    {"posix_memalign", checked_posix_memalign},
    {"memalign", checked_memalign},
    {"valloc", checked_valloc},
    {"pvalloc", checked_pvalloc},
    {"madvise", plain_madvise},
    {"mmap", plain_mmap},
    {"mmap64", plain_mmap},
    {"memmem", search_bytes},
    {"atexit", do_nothing},
    {"at_quick_exit", do_nothing},
    {"on_exit", do_nothing},
    {"__cxa_atexit", do_nothing},
    {"__cxa_thread_atexit", do_nothing},
    {"_exit", fail_on_exit},
    {"_Exit", fail_on_exit},
    {"quick_exit", fail_on_exit},
    {"setenv", checked_setenv},
    {"putenv", checked_putenv},
    /* There is no other thread to yield to. */
    {"sched_yield", do_nothing},
    {SUBSTITUTES_FUTEX_NAME, syscall},
    {"__cpu_model", cpu_model},
    {"__cpu_features2", cpu_features},
    {"__cpu_indicator_init", cpu_init},
    /* What the headers of libstdc++ 13 and later expect. preload.c does the first one's work. */
    {"_ZSt21ios_base_library_initv", do_nothing},
    {"_ZNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEE15_M_replace_coldEPcmPKcmm",
     replace_overlapping},
};

void *substitutes_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(substitutes); i++) {
        if (strcmp(name, substitutes[i].name) == 0) {
            return substitutes[i].address;
        }
    }
    return NULL;
}
