/* Reads YAK_COLUMNS, and checks that the mapper's use of <yakjob/fields.h> fits together. */
#pragma once

#include <llvm-c/Core.h>

#include "api/common/base/buffer.h"
#include "jit/protocol/messages.h"

/* After check_interface. Appends the text form of any declared columns, and counts them. */
size_t columns_read(LLVMModuleRef module, struct mapper_traits *traits, struct buffer *columns);
/* After dead code is gone. */
void columns_check_use(LLVMModuleRef module, struct mapper_traits *traits, bool are_declared);
