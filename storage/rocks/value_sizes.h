/*
 * How large the values of a database are, or are about to become, as far as that can be told
 * without reading them. A `char *` result is NULL, or a problem for rocks_check.
 */
#pragma once

#include <rocksdb/c.h>
#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The most that an operator adds to a value besides the operand's own bytes. */
#define VALUE_SIZES_OVERHEAD 4

/* Makes each new SST file note the most bytes that it has for any one key. */
void value_sizes_note_in_files(rocksdb_options_t *options);
/* A size that the bytes of no key exceed, in all of the database's files together. */
char *value_sizes_bound_files(rocksdb_t *db, uint64_t *bound);

/* What is about to be added to one key. */
struct value_addition {
    const char *key;
    size_t key_len;
    uint64_t bytes;
    /* The key's present value is deleted or overwritten first. */
    bool replaces;
};

/* Returns whether to go on. */
typedef bool value_addition_visitor(void *context, const struct value_addition *addition);

char *value_sizes_visit_batch(rocksdb_writebatch_t *batch, value_addition_visitor *visit,
                              void *context);
/* For a file that waits to be ingested. It cannot tell a value from an operand: none `replaces`. */
char *value_sizes_visit_file(const rocksdb_options_t *options, const char *path,
                             value_addition_visitor *visit, void *context);

#ifdef __cplusplus
}
#endif
