/*
 * Parses a block of whole lines apart from the rest of its file, so any thread can do it. It stops
 * before a record that is wrong, needs a note or goes on past the block, and leaves that to the
 * file's importer, which knows the line numbers and sees the records in order.
 */
#pragma once

#include "api/cli/formats/import/importer.h"
#include "api/common/records/chunk.h"

struct block {
    /* The last text's records. Their keys are empty if the file has none. */
    struct chunk_builder records;
    /* The bytes and the lines at the start of that text that they account for. */
    size_t bytes;
    uint64_t lines;
    /* Among those lines. */
    struct left_out left_out;
    enum totals_ending ending;

    /* Its survey is of the last text alone. */
    struct importer importer;
    struct quick_json *json;
};

/* The importer must have given its first record, and must outlive the block. */
void block_init(struct block *block, const struct importer *importer);
void block_fini(struct block *block);

/*
 * Takes `start` for the start of a record, and parses the whole lines of `text` from there. The
 * text keeps its content, but may move. `has_noted_encoding` is the importer's, or an older value.
 */
void block_parse(struct block *block, struct buffer *text, size_t start, bool has_noted_encoding);
