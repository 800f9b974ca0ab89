#include "jit/sandbox/crash.h"

#include <signal.h>
#include <ucontext.h>
#include <unistd.h>
#include <unwind.h>

#include "jit/sandbox/port.h"
#include "jit/sandbox/sandbox.h"

enum {
    MAX_FRAMES = 64
};

static uintptr_t code_start;
static size_t code_size;
static uintptr_t stack_top;

void crash_set_code(uintptr_t start, size_t size)
{
    code_start = start;
    code_size = size;
}

static _Unwind_Reason_Code note_frame(struct _Unwind_Context *frame, void *frames_seen)
{
    volatile struct crash_site *site = &port_status->site;
    int is_fault;
    uintptr_t address = _Unwind_GetIPInfo(frame, &is_fault);
    /* A return address is just past its call. */
    uintptr_t offset = address - (is_fault ? 0 : 1) - code_start;
    if (offset < code_size) {
        site->offsets[site->count++] = (uint32_t)offset;
    }
    bool enough = site->count == COUNT_OF(site->offsets) || ++*(int *)frames_seen == MAX_FRAMES;
    return enough ? _URC_END_OF_STACK : _URC_NO_REASON;
}

/* If unwinding a damaged stack faults again, the daemon has what was noted until then. */
static void on_fault(int signal, siginfo_t *info, void *context)
{
    uintptr_t stack = (uintptr_t)((ucontext_t *)context)->uc_mcontext.gregs[REG_RSP];
    port_status->signal = (uint32_t)signal;
    port_status->stack_overflow =
        signal == SIGSEGV && stack < stack_top - SANDBOX_STACK_BYTES + 64 * KIB;
    port_status->site.count = 0;
    int frames_seen = 0;
    _Unwind_Backtrace(note_frame, &frames_seen);
    _exit(1);
}

void crash_install(void)
{
    static char handler_stack[128 * KIB];
    static const int faults[] = {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL, SIGTRAP};
    stack_top = (uintptr_t)__builtin_frame_address(0);
    sigaltstack(&(stack_t){.ss_sp = handler_stack, .ss_size = sizeof handler_stack}, NULL);
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigfillset(&action.sa_mask);
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        sigaction(faults[i], &action, NULL);
    }
}
