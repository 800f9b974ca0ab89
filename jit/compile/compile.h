/* From a client's bitcode to object code for this CPU, with the runtime's hot paths inlined. */
#pragma once

#include "api/common/base/slice.h"

struct compiler;

/* Before the sandbox closes. It lasts as long as the process. */
struct compiler *compiler_new(void);
/* Carries out ORDER_COMPILE, once. */
void compiler_run(struct compiler *compiler, struct slice code);
