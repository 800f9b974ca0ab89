/* Whether a mapper emits under the keys of its input. */
#pragma once

#include <llvm-c/Core.h>
#include <stdbool.h>

/* True if yak_map itself passes its key to an emit. A key that is copied first is not seen. */
bool keys_are_passed_on(LLVMModuleRef module);
