#include "jit/library/operators.h"

#include <dlfcn.h>

#include "api/common/base/memory.h"

/* new and new[], then delete and delete[]: plain, nothrow, sized and aligned, by mangled name. */
#define EACH_OPERATOR(DO)                                                                          \
    DO(nwm)                                                                                        \
    DO(nwmRKSt9nothrow_t)                                                                          \
    DO(nwmSt11align_val_t)                                                                         \
    DO(nwmSt11align_val_tRKSt9nothrow_t)                                                           \
    DO(nam)                                                                                        \
    DO(namRKSt9nothrow_t)                                                                          \
    DO(namSt11align_val_t)                                                                         \
    DO(namSt11align_val_tRKSt9nothrow_t)                                                           \
    DO(dlPv)                                                                                       \
    DO(dlPvRKSt9nothrow_t)                                                                         \
    DO(dlPvm)                                                                                      \
    DO(dlPvSt11align_val_t)                                                                        \
    DO(dlPvSt11align_val_tRKSt9nothrow_t)                                                          \
    DO(dlPvmSt11align_val_t)                                                                       \
    DO(daPv)                                                                                       \
    DO(daPvRKSt9nothrow_t)                                                                         \
    DO(daPvm)                                                                                      \
    DO(daPvSt11align_val_t)                                                                        \
    DO(daPvSt11align_val_tRKSt9nothrow_t)                                                          \
    DO(daPvmSt11align_val_t)

/* Every operator takes at most three integers or pointers, in the same registers. */
typedef void *any_operator(uintptr_t a, uintptr_t b, uintptr_t c);

/* LLVM's static constructors allocate before main, so a target is looked up on first use. */
#define DEFINE(code)                                                                               \
    static any_operator *target_##code;                                                            \
    any_operator forward_##code __asm__("_Z" #code);                                               \
    void *forward_##code(uintptr_t a, uintptr_t b, uintptr_t c)                                    \
    {                                                                                              \
        if (target_##code == NULL) {                                                               \
            target_##code = (any_operator *)dlsym(RTLD_NEXT, "_Z" #code);                          \
        }                                                                                          \
        return target_##code(a, b, c);                                                             \
    }
EACH_OPERATOR(DEFINE)

#define LIST(code) {"_Z" #code, &target_##code},
static const struct {
    const char *name;
    any_operator **target;
} operators[] = {EACH_OPERATOR(LIST)};

static any_operator **target_of(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(operators); i++) {
        if (strcmp(name, operators[i].name) == 0) {
            return operators[i].target;
        }
    }
    return NULL;
}

bool operators_is_replaceable(const char *name)
{
    return target_of(name) != NULL;
}

void operators_replace(const char *name, void *function)
{
    *target_of(name) = (any_operator *)function;
}
