/* Says what a client's bytes are before LLVM sees them, so that a refusal can name the mistake. */
#pragma once

#include "api/common/base/error.h"
#include "api/common/base/slice.h"

#define IDENTIFY_HOW_TO_BUILD "clang -O2 -c -emit-llvm mapper.c"

/* The first LLVM to align i128 to 16 bytes; see layout.h. */
#define IDENTIFY_FIRST_ALIGNED_I128 18

struct identity {
    bool is_text;
    /* It was written by an LLVM before that one. */
    bool has_old_layout;
    /* As in "LLVM22.1.8" or "LLVM21.1.0-rust-1.93.0-stable". Empty if the code does not say. */
    char producer[64];
};

/* False unless the code is IR text, or bitcode from an LLVM no newer than `llvm_major`. */
bool identify(struct slice code, unsigned llvm_major, struct identity *identity,
              struct error *error);
