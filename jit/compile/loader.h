/* Links a compiled mapper into this process with ORC's LLJIT. */
#pragma once

#include "api/common/base/slice.h"
#include "jit/runtime/runtime.h"

struct loader;

/* Before the sandbox closes. It lasts as long as the process. */
struct loader *loader_new(void);
/* Runs none of the mapper's code. LLVM may not be used afterwards; see operators.h. */
struct runtime_module *loader_load(struct loader *loader, struct slice object);
