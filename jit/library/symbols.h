/*
 * What a mapper may call. The list gives authors a clear refusal when they submit; it is the
 * sandbox that keeps a mapper from doing harm.
 */
#pragma once

#include <stdbool.h>

enum symbol_user {
    /* Any mapper. */
    SYMBOL_FOR_MAPPER,
    /* Also what Rust's standard library needs beyond that. */
    SYMBOL_FOR_RUST,
    /* Also the runtime's own entry points. */
    SYMBOL_FOR_RUNTIME,
};

/* Before the sandbox closes. The extras are libraries that few mappers need. */
void symbols_open(bool with_extras);
/* NULL if it is not provided to this user. */
void *symbols_find(const char *name, enum symbol_user user);
/* Whether a mapper that imports this name needs the extra libraries, or preload_run. */
bool symbols_need_extras(const char *name);
/* If only one header of its library fits the name, the MD5 of that header; else NULL. */
const char *symbols_header_md5(const char *name, const char **library_name);
/* Whether the system's libraries have it, provided or not. */
bool symbols_in_system(const char *name);
