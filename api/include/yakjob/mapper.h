/*
 * The interface between a mapper and the server. docs/mappers.md is the guide.
 *
 * Globals are private to one worker. Pointers handed to the mapper are read-only and last until
 * the callback returns; one from yak_next_value or yak_lookup lasts until the next call of that
 * function. The server copies what is emitted.
 */
#ifndef YAKJOB_MAPPER_H
#define YAKJOB_MAPPER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The mapper defines these; only yak_map is required. Each returns 0 for success. */

/* Runs once in each worker, before its first record. It may not emit. */
int yak_init(void);
/* Runs for each input record. A non-zero result makes it a bad record, which leaves no output. */
int yak_map(const char *key, size_t key_len, const char *value, size_t value_len);
/* Shrinks some of a key's values ahead of yak_reduce, any number of times. Emits that key only. */
int yak_combine(const char *key, size_t key_len);
/* Runs once for each emitted key, with its values in input order. It may emit any keys. */
int yak_reduce(const char *key, size_t key_len);
/* Runs once in each worker, after its last input record. It may emit. */
int yak_finish(void);

/* At file scope, names the merge operator of the output table: YAK_MERGE("INT64ADD"); */
extern const char yak_merge[];
#define YAK_MERGE(name) const char yak_merge[] = name

/* The server provides these. */

void yak_emit(const void *key, size_t key_len, const void *value, size_t value_len);
/* Emit a number as its 8 little-endian bytes. */
void yak_emit_i64(const void *key, size_t key_len, int64_t value);
void yak_emit_f64(const void *key, size_t key_len, double value);
/* Removes the key from the output table, along with what the job emitted for it earlier. */
void yak_delete(const void *key, size_t key_len);
/* In yak_reduce and yak_combine: gives the key's next value, or returns false after the last. */
bool yak_next_value(const char **value, size_t *value_len);
/* A job parameter, NUL-terminated, or NULL if the job has none of that name. len may be NULL. */
const char *yak_param(const char *name, size_t *len);
/* Reads a key from a table that the job names in yak.lookup. Returns false if it is not there. */
bool yak_lookup(uint32_t table, const void *key, size_t key_len, const char **value,
                size_t *value_len);
/* Adds to a counter in the job's statistics. */
void yak_count(const char *counter, int64_t amount);
/* Adds a line to the job's log. */
__attribute__((format(printf, 1, 2))) void yak_log(const char *format, ...);
/* Fails the whole job with this message. */
__attribute__((noreturn, format(printf, 1, 2))) void yak_fail(const char *format, ...);

#ifdef __cplusplus
}
#endif

#endif
