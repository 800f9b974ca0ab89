#include "jit/passes/keys.h"

#include "jit/llvm/llvm.h"

/* Without optimisation, a parameter is stored in a variable, and loaded for each use. */
static bool is_key(LLVMValueRef value, LLVMValueRef key)
{
    if (LLVMIsALoadInst(value) == NULL) {
        return value == key;
    }
    LLVMUseRef use = LLVMGetFirstUse(key);
    LLVMValueRef store = use != NULL ? LLVMIsAStoreInst(LLVMGetUser(use)) : NULL;
    return store != NULL && LLVMGetOperand(store, 1) == LLVMGetOperand(value, 0);
}

bool keys_are_passed_on(LLVMModuleRef module)
{
    LLVMValueRef map = llvm_defined_function(module, "yak_map");
    if (map == NULL || LLVMCountParams(map) == 0) {
        return false;
    }
    for (LLVMValueRef at = NULL; (at = llvm_next_instruction(map, at)) != NULL;) {
        if (llvm_calls(at, "yak_emit") && LLVMGetNumArgOperands(at) > 0 &&
            is_key(LLVMGetOperand(at, 0), LLVMGetParam(map, 0))) {
            return true;
        }
    }
    return false;
}
