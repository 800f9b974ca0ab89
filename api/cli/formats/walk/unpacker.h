/* The members of a zip or tar archive, in its order. Checksums and its end are verified. */
#pragma once

#include "api/cli/formats/input.h"

struct unpacker_member {
    /* NULL after the last. Valid until the next call. */
    const char *path;
    bool is_regular;
    /* It is another name for an earlier member, and has no bytes of its own. */
    bool is_hard_link;
};

struct unpacker;

/*
 * Borrows an input, and the bytes that it has given so far, which start as an archive does.
 * Refuses a workbook or a document. A zip archive has its index at its end, so from a pipe it is
 * first copied to a temporary file.
 */
struct unpacker *unpacker_new(struct input *input, struct buffer *start, struct error *error);
/* NULL is allowed. */
void unpacker_free(struct unpacker *unpacker);

/* Passes over folders. */
bool unpacker_next(struct unpacker *unpacker, struct unpacker_member *member, struct error *error);
/* Makes an input that gives the current member. */
void unpacker_open(struct unpacker *unpacker, struct input *input);
/* How much of the archive's file has been read. */
uint64_t unpacker_position(const struct unpacker *unpacker);
