/*
 * Makes floating-point arithmetic round as the client's compiler meant it to, on every server.
 *
 * Bitcode leaves some choices to the code generator: whether a multiply and an add are fused, and
 * with -ffast-math the order of sums and the use of estimates. Made for the server's CPU, those
 * choices would give different results on different machines.
 */
#pragma once

#include <llvm-c/Core.h>

/* While the functions still have the client's target features. */
void floats_pin_rounding(LLVMModuleRef module);
