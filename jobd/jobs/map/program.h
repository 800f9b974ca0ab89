/* A mapper compiled for this machine. To the daemon its code is opaque bytes. */
#pragma once

#include "api/common/records/schema.h"
#include "jit/channel/worker.h"
#include "jobd/core/server.h"

struct program {
    _Atomic size_t references;
    struct program *next;
    struct buffer source;
    struct mapper_traits traits;
    /* Those of YAK_COLUMNS, or SCHEMA_NONE. */
    struct schema columns;
    struct buffer object;
    /* A job has run it to its end. */
    atomic_bool has_succeeded;
};

/* Keeps recent programs, so that a mapper that is sent again is not compiled again. */
struct program_cache *program_cache_new(void);
void program_cache_free(struct program_cache *cache);

bool program_check_size(const struct server *server, struct slice code, struct error *error);
struct program *program_compile(struct server *server, struct slice code, const atomic_bool *stop,
                                struct error *error);
struct program *program_retain(struct program *program);
/* NULL is allowed. */
void program_release(struct program *program);

/* The functions and source lines of a crash, as text; empty if they cannot be told. */
void program_explain(const struct server *server, const struct program *program,
                     const struct crash_site *site, const atomic_bool *stop, struct buffer *text);
