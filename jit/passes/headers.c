#include "jit/passes/headers.h"

#include <llvm-c/DebugInfo.h>

#include "jit/library/symbols.h"
#include "jit/llvm/llvm.h"
#include "jit/sandbox/port.h"

/* The C API shows a file's checksum only in the file's text form. */
static bool has_checksum(LLVMModuleRef module, LLVMMetadataRef file, const char *md5)
{
    char *text = LLVMPrintValueToString(LLVMMetadataAsValue(LLVMGetModuleContext(module), file));
    bool found = strstr(text, md5) != NULL;
    LLVMDisposeMessage(text);
    return found;
}

static bool has_code_from(LLVMModuleRef module, const char *md5)
{
    LLVMMetadataRef previous = NULL;
    for (LLVMValueRef function = LLVMGetFirstFunction(module); function != NULL;
         function = LLVMGetNextFunction(function)) {
        for (LLVMValueRef at = NULL; (at = llvm_next_instruction(function, at)) != NULL;) {
            LLVMMetadataRef line = LLVMInstructionGetDebugLoc(at);
            LLVMMetadataRef file =
                line != NULL ? LLVMDIScopeGetFile(LLVMDILocationGetScope(line)) : NULL;
            if (file != NULL && file != previous) {
                if (has_checksum(module, file, md5)) {
                    return true;
                }
                previous = file;
            }
        }
    }
    return false;
}

void headers_check(LLVMModuleRef module)
{
    const char *passed = NULL;
    for (LLVMValueRef at = NULL; (at = llvm_next_global(module, at)) != NULL;) {
        const char *library;
        const char *md5 = LLVMIsDeclaration(at) && strncmp(llvm_name(at), "_Z", 2) == 0
                              ? symbols_header_md5(llvm_name(at), &library)
                              : NULL;
        if (md5 != NULL && md5 != passed && !has_code_from(module, md5)) {
            port_fail("the mapper uses the server's %s, but its line tables do not show that "
                      "library's header; compile it with that header and -gdwarf-5, or include "
                      "the library's source",
                      library);
        }
        passed = md5 != NULL ? md5 : passed;
    }
}
