#include "jit/sandbox/sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/futex.h>
#include <seccomp.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "jit/sandbox/allowance.h"
#include "jit/sandbox/port.h"

/* std::set_new_handler, for LLVM and for mappers in C++. */
void *set_new_handler(void (*handler)(void)) __asm__("_ZSt15set_new_handlerPFvvE");

struct rule {
    int call;
    unsigned condition_count;
    struct scmp_arg_cmp conditions[2];
};

#define IS(argument, value) {argument, SCMP_CMP_EQ, value, 0}
#define MASKED(argument, mask, value) {argument, SCMP_CMP_MASKED_EQ, mask, value}

/* Any call that is in none of these lists, and any of another ABI, kills the process. */
static const struct rule allowed[] = {
    /* The channel and the log. */
    {SCMP_SYS(recvmsg), 1, {IS(0, CHANNEL_SOCKET_FD)}},
    {SCMP_SYS(writev), 1, {IS(0, CHANNEL_SOCKET_FD)}},
    {SCMP_SYS(writev), 1, {IS(0, STDERR_FILENO)}},
    {SCMP_SYS(writev), 1, {IS(0, STDOUT_FILENO)}},
    {SCMP_SYS(write), 1, {IS(0, STDERR_FILENO)}},
    {SCMP_SYS(write), 1, {IS(0, STDOUT_FILENO)}},
    /* An input window or an index arrives as descriptor 0, the only free one. */
    {SCMP_SYS(mmap), 2, {IS(2, PROT_READ), IS(3, MAP_PRIVATE | MAP_POPULATE)}},
    {SCMP_SYS(mmap), 2, {IS(2, PROT_READ), IS(3, MAP_PRIVATE)}},
    {SCMP_SYS(madvise), 1, {IS(2, MADV_RANDOM)}},
    {SCMP_SYS(close), 1, {IS(0, 0)}},
    /* Private memory. */
    {SCMP_SYS(mmap), 1, {MASKED(3, ~(uint64_t)MAP_NORESERVE, MAP_PRIVATE | MAP_ANONYMOUS)}},
    {SCMP_SYS(brk), 0, {{0}}},
    {SCMP_SYS(mremap), 1, {MASKED(3, ~(uint64_t)MREMAP_MAYMOVE, 0)}},
    {SCMP_SYS(munmap), 0, {{0}}},
    {SCMP_SYS(mprotect), 0, {{0}}},
    {SCMP_SYS(madvise), 1, {IS(2, MADV_DONTNEED)}},
    {SCMP_SYS(madvise), 1, {IS(2, MADV_HUGEPAGE)}},
    /* What libc does inside pthread_once, qsort, malloc and abort. */
    {SCMP_SYS(futex), 1, {IS(1, FUTEX_WAKE_PRIVATE)}},
    {SCMP_SYS(sysinfo), 0, {{0}}},
    {SCMP_SYS(getrandom), 0, {{0}}},
    {SCMP_SYS(clock_gettime), 1, {MASKED(0, ~(uint64_t)7, 0)}},
    {SCMP_SYS(rt_sigprocmask), 0, {{0}}},
    {SCMP_SYS(getpid), 0, {{0}}},
    {SCMP_SYS(gettid), 0, {{0}}},
    {SCMP_SYS(restart_syscall), 0, {{0}}},
    {SCMP_SYS(exit_group), 0, {{0}}},
    /* For sandbox_seal. A filter can only take away. */
    {SCMP_SYS(seccomp), 0, {{0}}},
};

/*
 * These fail with EACCES, and the kernel does none of their work. Libraries make them on their own
 * account and carry on without: libc to look for time zones and locales, LLVM and libc to see what
 * kind of file a stream is.
 */
static const struct rule refused[] = {
    {SCMP_SYS(open), 0, {{0}}},
    {SCMP_SYS(openat), 0, {{0}}},
    {SCMP_SYS(access), 0, {{0}}},
    {SCMP_SYS(stat), 0, {{0}}},
    {SCMP_SYS(lstat), 0, {{0}}},
    {SCMP_SYS(fstat), 0, {{0}}},
    {SCMP_SYS(newfstatat), 0, {{0}}},
    {SCMP_SYS(statx), 0, {{0}}},
    {SCMP_SYS(readlink), 0, {{0}}},
    {SCMP_SYS(getcwd), 0, {{0}}},
    {SCMP_SYS(ioctl), 0, {{0}}},
    /* There is no standard input, which std::cin learns by reading. */
    {SCMP_SYS(read), 1, {IS(0, STDIN_FILENO)}},
    /* perror would like a stream of its own. */
    {SCMP_SYS(dup), 0, {{0}}},
    /* sysconf counts processors. */
    {SCMP_SYS(sched_getaffinity), 0, {{0}}},
    /* std::promise wakes its waiters, of which there are none. */
    {SCMP_SYS(futex), 1, {IS(1, FUTEX_WAKE)}},
};

/* These fail with ESPIPE, as they would on the log's pipe. dprintf gives up on any other error. */
static const struct rule unseekable[] = {
    {SCMP_SYS(lseek), 0, {{0}}},
};

static const struct rule forbidden_once_sealed[] = {
    {SCMP_SYS(mmap), 1, {MASKED(2, PROT_EXEC, PROT_EXEC)}},
    {SCMP_SYS(mprotect), 0, {{0}}},
    {SCMP_SYS(seccomp), 0, {{0}}},
};

static uint64_t memory_limit_mb;

static void require(bool done, const char *step)
{
    if (!done) {
        port_fail("the worker cannot enter its sandbox: %s: %s", step, strerror(errno));
    }
}

static void require_seccomp(int result)
{
    errno = -result;
    require(result == 0, "seccomp");
}

static void filter_add(scmp_filter_ctx filter, uint32_t action, const struct rule *rules,
                       size_t count)
{
    for (size_t i = 0; i < count; i++) {
        require_seccomp(seccomp_rule_add_array(filter, action, rules[i].call,
                                               rules[i].condition_count, rules[i].conditions));
    }
}

static scmp_filter_ctx filter_new(uint32_t otherwise, uint32_t action, const struct rule *rules,
                                  size_t count)
{
    scmp_filter_ctx filter = seccomp_init(otherwise);
    require(filter != NULL, "seccomp");
    require_seccomp(seccomp_attr_set(filter, SCMP_FLTATR_ACT_BADARCH, SCMP_ACT_KILL_PROCESS));
    require_seccomp(seccomp_attr_set(filter, SCMP_FLTATR_CTL_NNP, 0));
    filter_add(filter, action, rules, count);
    return filter;
}

static void filter_load(scmp_filter_ctx filter)
{
    require_seccomp(seccomp_load(filter));
    seccomp_release(filter);
}

static void limit(int resource, uint64_t value, const char *name)
{
    struct rlimit bound;
    require(getrlimit(resource, &bound) == 0, name);
    bound.rlim_max = value < bound.rlim_max ? value : bound.rlim_max;
    bound.rlim_cur = bound.rlim_max;
    require(setrlimit(resource, &bound) == 0, name);
}

/*
 * The daemon raises the soft limit on address space by the size of each look-up index that it
 * sends. The limit on data keeps ordinary allocations out of that room, and the daemon watches for
 * the rest (jit/channel/worker.c).
 */
static void limit_memory(uint64_t bytes)
{
    limit(RLIMIT_DATA, bytes, "memory");
    struct rlimit bound;
    require(getrlimit(RLIMIT_AS, &bound) == 0, "memory");
    bound.rlim_cur = MIN(bytes, bound.rlim_max);
    require(setrlimit(RLIMIT_AS, &bound) == 0, "memory");
}

static uint64_t mapped_bytes(void)
{
    char text[64] = "";
    int fd = open("/proc/self/statm", O_RDONLY);
    require(fd >= 0 && read(fd, text, sizeof text - 1) > 0, "/proc/self/statm");
    close(fd);
    return strtoul(text, NULL, 10) * (uint64_t)getpagesize();
}

/* If the machine runs out of memory, the kernel should take a worker before the daemon. */
static void volunteer_for_oom_kill(void)
{
    FILE *score = fopen("/proc/self/oom_score_adj", "w");
    if (score != NULL) {
        fputs("1000", score);
        fclose(score);
    }
}

static void die_with_daemon(void)
{
    require(prctl(PR_SET_PDEATHSIG, SIGKILL) == 0, "parent death signal");
    struct ucred daemon;
    socklen_t size = sizeof daemon;
    require(getsockopt(CHANNEL_SOCKET_FD, SOL_SOCKET, SO_PEERCRED, &daemon, &size) == 0, "channel");
    if (getppid() != daemon.pid) {
        _exit(1);
    }
}

void sandbox_out_of_memory(void)
{
    port_fail("out of memory: the limit is %" PRIu64 " MB", memory_limit_mb);
}

void sandbox_enter(uint64_t memory_mb, uint64_t allowance)
{
    memory_limit_mb = memory_mb;
    memory_on_exhaustion(sandbox_out_of_memory);
    set_new_handler(sandbox_out_of_memory);

    die_with_daemon();
    volunteer_for_oom_kill();
    limit_memory(mapped_bytes() + SANDBOX_STACK_BYTES + allowance + memory_mb * MIB);
    allowance_init(allowance);
    limit(RLIMIT_STACK, SANDBOX_STACK_BYTES, "stack");
    limit(RLIMIT_CORE, 0, "core dumps");
    require(prctl(PR_SET_DUMPABLE, 0) == 0, "core dumps");
    require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0, "no new privileges");

    scmp_filter_ctx filter =
        filter_new(SCMP_ACT_KILL_PROCESS, SCMP_ACT_ALLOW, allowed, COUNT_OF(allowed));
    require_seccomp(seccomp_rule_add(filter, SCMP_ACT_ALLOW, SCMP_SYS(tgkill), 2,
                                     SCMP_A0(SCMP_CMP_EQ, (scmp_datum_t)getpid()),
                                     SCMP_A2(SCMP_CMP_EQ, SIGABRT)));
    filter_add(filter, SCMP_ACT_ERRNO(EACCES), refused, COUNT_OF(refused));
    filter_add(filter, SCMP_ACT_ERRNO(ESPIPE), unseekable, COUNT_OF(unseekable));
    filter_load(filter);
}

void sandbox_seal(void)
{
    filter_load(filter_new(SCMP_ACT_ALLOW, SCMP_ACT_KILL_PROCESS, forbidden_once_sealed,
                           COUNT_OF(forbidden_once_sealed)));
}
