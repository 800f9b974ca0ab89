/* Checks a client's module against the mapper interface, and fails the job if it falls short. */
#pragma once

#include <llvm-c/Core.h>

#include "api/common/base/slice.h"
#include "jit/protocol/messages.h"

void check_target(LLVMModuleRef module, const char *host_triple);
/* The module must not use the runtime's names. Run it before adding to the module. */
void check_names(LLVMModuleRef module);
/* The callbacks, the declarations of the server's functions, and YAK_MERGE. */
void check_interface(LLVMModuleRef module, struct mapper_traits *traits);
/* Everything else that the module uses and does not define. Run it after dead code is gone. */
void check_imports(LLVMModuleRef module, bool is_rust);
/* The compiled object's imports and sections, which inline assembly may have added to. */
void check_object(struct slice object, struct mapper_traits *traits);

/* Whether this is one of the functions that a mapper defines. */
bool check_is_callback(const char *name);
