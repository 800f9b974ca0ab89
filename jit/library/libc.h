/* The parts of libc that a mapper may use: those that need no file, socket, thread or clock. */
#pragma once

#include <stdbool.h>

bool libc_allows(const char *name);
/* What Rust's standard library calls on top of that, to panic and to learn that it has no files. */
bool libc_allows_for_rust(const char *name);
