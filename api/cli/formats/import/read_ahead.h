/*
 * Reads the pieces of a text before they are needed, and has threads parse them. Only the caller's
 * thread reads, so the threads never wait for a pipe and can always be stopped.
 */
#pragma once

#include "api/cli/formats/import/block.h"

struct piece {
    struct buffer text;
    enum lines_step step;
    /* For LINES_FAILED. */
    struct error error;
    /*
     * The bytes up to and including the first line end; 0 if there is none or the step is a
     * failure. Unless it is 0, `block` has what follows, parsed on the guess that a record starts
     * there.
     */
    size_t head_len;
    struct block block;
};

struct read_ahead;

/* Borrows the importer, as block_init does. The caller parses too, so `helpers` may be 0. */
struct read_ahead *read_ahead_new(struct importer *importer, size_t helpers);
/* NULL is allowed. */
void read_ahead_free(struct read_ahead *ahead);

/* Valid until the next call. None may follow a piece whose step is not LINES_MORE. */
const struct piece *read_ahead_next(struct read_ahead *ahead);
