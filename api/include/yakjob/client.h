/*
 * libyakjob, the C client. docs/clients.md is the guide, and examples/client.c a whole program.
 *
 * A function that returns `enum yakjob_result` leaves its message in yakjob_error. What it gives
 * back belongs to the client, or to the stream that it was called on, and lasts until the next
 * call on that. A client and its streams are for one thread at a time.
 *
 * A server from before 0.2.0 can only be described, backed up and stopped; all else fails.
 *
 * A request whose answer is lost is sent again only where that is safe: reads, chunks of streams,
 * and job starts, which carry a token. A write is never sent twice; it gives YAKJOB_UNCERTAIN.
 */
#ifndef YAKJOB_CLIENT_H
#define YAKJOB_CLIENT_H

#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <yakjob/errors.h>
#include <yakjob/protocol.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

enum yakjob_result {
    YAKJOB_OK = 0,
    /* The server said no, the job failed, or an argument is wrong. */
    YAKJOB_FAILED,
    /* No server could be reached, and nothing was sent. */
    YAKJOB_UNREACHABLE,
    /* The request was sent and no usable answer came; it may or may not have been carried out. */
    YAKJOB_UNCERTAIN,
    /* The flag given to yakjob_set_interrupt was set. */
    YAKJOB_INTERRUPTED,
};

struct yakjob_bytes {
    const void *data;
    size_t len;
};

/* A C string, without its NUL. */
struct yakjob_bytes yakjob_text(const char *text);

/* In a list that the library gives, each item is followed by a NUL. */
struct yakjob_list {
    const struct yakjob_bytes *items;
    size_t count;
};

/* Options and parameters are a list of names and values in turn, or NULL for none. */

/* From `start` up to but not including `end`. An empty key, or a limit of 0, is no bound. */
struct yakjob_range {
    struct yakjob_bytes start;
    struct yakjob_bytes end;
    uint64_t limit;
};

/* Records as columns. The offsets are count + 1 little-endian uint32, and may be unaligned. */
struct yakjob_chunk {
    size_t count;
    struct yakjob_bytes key_offsets;
    struct yakjob_bytes keys;
    struct yakjob_bytes value_offsets;
    struct yakjob_bytes values;
};

struct yakjob_bytes yakjob_chunk_key(const struct yakjob_chunk *chunk, size_t index);
struct yakjob_bytes yakjob_chunk_value(const struct yakjob_chunk *chunk, size_t index);

/* ---- The connection ---- */

struct yakjob_client;

/*
 * Connects at the first request. A NULL endpoint means $YAKJOB_SERVER or else the default, with the
 * keys in $YAKJOB_KEY and $YAKJOB_SERVER_KEY. "HOST:PORT" and "HOST" stand for tcp endpoints.
 */
struct yakjob_client *yakjob_client_new(const char *endpoint);
/* After its streams are closed. NULL is allowed. */
void yakjob_client_free(struct yakjob_client *client);
const char *yakjob_error(const struct yakjob_client *client);
/* After YAKJOB_FAILED: the code that goes with that message. */
enum yakjob_error_code yakjob_error_code(const struct yakjob_client *client);

/* The file of this client's secret key, and the server's public key or its file. NULL keeps one. */
void yakjob_set_keys(struct yakjob_client *client, const char *key_file, const char *server_key);
/*
 * How long to wait for an answer; 60000 at first. Requests that take as long as their data does,
 * such as a compaction or a count, wait for as long as the connection holds.
 */
void yakjob_set_timeout(struct yakjob_client *client, uint32_t milliseconds);
/* While the flag is non-zero, nothing is sent and waiting ends; a signal handler may set it. */
void yakjob_set_interrupt(struct yakjob_client *client, const volatile sig_atomic_t *flag);

/* Any request, sent once. `frames` follow the header, in which `flags` follow the type. */
enum yakjob_result yakjob_request(struct yakjob_client *client, uint8_t type,
                                  struct yakjob_bytes flags, const struct yakjob_list *frames,
                                  struct yakjob_list *response);

/* ---- The server and its tables ---- */

/* `features` gets enum yakjob_feature bits. */
enum yakjob_result yakjob_server_info(struct yakjob_client *client, const char **software,
                                      uint64_t *features);
enum yakjob_result yakjob_stop_server(struct yakjob_client *client);
/* `folder` gets the backup's path on the server. */
enum yakjob_result yakjob_backup(struct yakjob_client *client, const char *name,
                                 const char **folder);

enum yakjob_result yakjob_list_tables(struct yakjob_client *client, const uint32_t **tables,
                                      size_t *count);
/* A MergeOperator among the options also changes that of a table that has records. */
enum yakjob_result yakjob_open_table(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_list *options);
/* Gives names and values in turn. */
enum yakjob_result yakjob_table_info(struct yakjob_client *client, uint32_t table,
                                     struct yakjob_list *info);
enum yakjob_result yakjob_close_table(struct yakjob_client *client, uint32_t table);
enum yakjob_result yakjob_truncate(struct yakjob_client *client, uint32_t table);
/* Wherever a function takes a range, NULL is the whole table. */
enum yakjob_result yakjob_compact(struct yakjob_client *client, uint32_t table,
                                  const struct yakjob_range *range);

/* The value of a name in a list of names and values, or NULL. */
const char *yakjob_list_find(const struct yakjob_list *list, const char *name);

/* ---- Names and columns ---- */

/* Fails, and suggests names, if no table has this one. */
enum yakjob_result yakjob_find_table(struct yakjob_client *client, const char *name,
                                     uint32_t *table);
/*
 * For a table to write to. A new name is found only once its table has been made. Pass the name to
 * the job as target-name (yak.target-name), so that it spares a table that was renamed meanwhile.
 */
enum yakjob_result yakjob_reserve_table(struct yakjob_client *client, const char *name,
                                        uint32_t *table, bool *is_new);
/* A NULL name takes the table's name away. */
enum yakjob_result yakjob_rename_table(struct yakjob_client *client, uint32_t table,
                                       const char *name);
/*
 * These are refused while a job writes the table, and a drop also while one reads it. Unless
 * `present_name` is NULL, the table must still have that name.
 */
enum yakjob_result yakjob_rename_table_from(struct yakjob_client *client, uint32_t table,
                                            const char *present_name, const char *name);
/* Removes the table's records, options and name, in one step. */
enum yakjob_result yakjob_drop_table(struct yakjob_client *client, uint32_t table,
                                     const char *present_name);
/*
 * Gives names and values in turn for each table: table, name, columns, job and so on. If
 * `table_count` is 0, for all tables. `flags` is 0 or YAKJOB_DESCRIBE_COUNT.
 */
enum yakjob_result yakjob_describe_tables(struct yakjob_client *client, const uint32_t *tables,
                                          size_t table_count, unsigned flags,
                                          const struct yakjob_list **descriptions, size_t *count);

/* ---- Records. `flags` is 0 or YAKJOB_WRITE_FULLSYNC. ---- */

/* value->data is NULL if the key is not there. */
enum yakjob_result yakjob_get(struct yakjob_client *client, uint32_t table, struct yakjob_bytes key,
                              struct yakjob_bytes *value);
/* The options are prefix, key-filter and value-filter. */
enum yakjob_result yakjob_count(struct yakjob_client *client, uint32_t table,
                                const struct yakjob_range *range, const struct yakjob_list *options,
                                uint64_t *count);
/* Keys that cut the range into up to `parts` parts of about equal size. */
enum yakjob_result yakjob_split_points(struct yakjob_client *client, uint32_t table,
                                       const struct yakjob_range *range, uint32_t parts,
                                       struct yakjob_list *keys);

/* Keys and values in turn, written all or not at all. */
enum yakjob_result yakjob_put(struct yakjob_client *client, uint32_t table,
                              const struct yakjob_list *records, unsigned flags);
enum yakjob_result yakjob_delete(struct yakjob_client *client, uint32_t table,
                                 const struct yakjob_list *keys, unsigned flags);
enum yakjob_result yakjob_delete_range(struct yakjob_client *client, uint32_t table,
                                       const struct yakjob_range *range, unsigned flags);
/* A NULL `expected` means that the key must be absent; a NULL `value` deletes it. */
enum yakjob_result yakjob_compare_and_swap(struct yakjob_client *client, uint32_t table,
                                           struct yakjob_bytes key,
                                           const struct yakjob_bytes *expected,
                                           const struct yakjob_bytes *value, unsigned flags,
                                           bool *swapped);
enum yakjob_result yakjob_increment(struct yakjob_client *client, uint32_t table,
                                    struct yakjob_bytes key, int64_t amount, unsigned flags,
                                    int64_t *sum);

/* ---- Rows of a table with columns. `flags` are as for records. ---- */

/*
 * `columns` is such as "id i64 key, customer text". It is refused if the table has records or
 * columns. `*table` gets the name's number; if `name` is NULL, it says which table is meant.
 */
enum yakjob_result yakjob_create_table(struct yakjob_client *client, const char *name,
                                       const char *columns, uint32_t *table);

/* A decimal, date, time or duration is YAKJOB_TEXT, such as "2024-02-29". */
enum yakjob_kind {
    YAKJOB_NULL,
    YAKJOB_TEXT,
    YAKJOB_BYTES,
    YAKJOB_JSON,
    YAKJOB_BOOL,
    YAKJOB_I64,
    YAKJOB_F64,
};

/*
 * The server converts a cell to its column's type exactly, or refuses it. A cell that the library
 * gives always has its `text`, followed by a NUL, and an integer also has its `f64`.
 */
struct yakjob_cell {
    const char *name;
    enum yakjob_kind kind;
    /* Also a bool's 0 or 1. */
    int64_t i64;
    double f64;
    struct yakjob_bytes text;
};

/* These borrow their strings. A NULL text is a null. */
struct yakjob_cell yakjob_cell_text(const char *name, const char *text);
struct yakjob_cell yakjob_cell_i64(const char *name, int64_t number);
struct yakjob_cell yakjob_cell_f64(const char *name, double number);

struct yakjob_row {
    const struct yakjob_cell *cells;
    size_t count;
};

/* NULL if it has no such cell. */
const struct yakjob_cell *yakjob_row_find(const struct yakjob_row *row, const char *name);

/* Writes all the rows or none. A column that a row leaves out keeps its present value. */
enum yakjob_result yakjob_upsert(struct yakjob_client *client, uint32_t table,
                                 const struct yakjob_row *rows, size_t count, unsigned flags);
/*
 * A key has a cell for each key column, in their order or with their names, or else a row number.
 * row->count is 0 if there is no such row.
 */
enum yakjob_result yakjob_get_row(struct yakjob_client *client, uint32_t table,
                                  const struct yakjob_row *key, struct yakjob_row *row);
enum yakjob_result yakjob_delete_rows(struct yakjob_client *client, uint32_t table,
                                      const struct yakjob_row *keys, size_t count, unsigned flags);

/* One column's buffers in Arrow's layout, as docs/protocol.md has it. They may be unaligned. */
struct yakjob_array {
    /* Empty if no cell is null. */
    struct yakjob_bytes validity;
    /* Only for text, bytes and json. */
    struct yakjob_bytes offsets;
    struct yakjob_bytes data;
};

struct yakjob_batch {
    /* Such as "rows\ni64 key id\nf64 last amount". */
    const char *columns;
    size_t rows;
    /* Of the columns, each of which has an array. */
    size_t count;
    const struct yakjob_array *arrays;
};

/*
 * NULL unless it has a column of that name and type, such as "f64" or "decimal(10,2)". Also NULL
 * for times that 64 bits of their unit cannot hold, which yakjob_batch_row reads.
 */
const struct yakjob_array *yakjob_batch_find(const struct yakjob_batch *batch, const char *name,
                                             const char *type);
/* One row of a batch that the library gave. This call leaves that batch valid. */
enum yakjob_result yakjob_batch_row(struct yakjob_client *client, const struct yakjob_batch *batch,
                                    size_t index, struct yakjob_row *row);
/* As yakjob_upsert, and faster for many rows. With YAKJOB_WRITE_DELETE, as yakjob_delete_rows. */
enum yakjob_result yakjob_write_batches(struct yakjob_client *client, uint32_t table,
                                        const struct yakjob_batch *batches, size_t count,
                                        unsigned flags);
/* `*found` gets a byte for each key, 1 or 0, and `rows` those that were found, in that order. */
enum yakjob_result yakjob_read_batch(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_batch *keys, const uint8_t **found,
                                     struct yakjob_batch *rows);

/* ---- Jobs ---- */

/*
 * Reads a mapper: bitcode and IR text as they are; .c, .cpp and .rs through the local clang or
 * rustc, whose messages go to standard error. `flags`, unless NULL, ends with NULL. A client that
 * is connected picks a clang that its server can follow. The code lasts until the next compile.
 */
enum yakjob_result yakjob_compile(struct yakjob_client *client, const char *path,
                                  const char *const *flags, struct yakjob_bytes *code);

/*
 * Parameters whose names start with "yak." are the job's options. 0 workers is one a core. Unless
 * yak.mode is merge or replace, an output that has records is refused, if it is not also an input.
 * With yak.output as client, `output` is ignored; see yakjob_read_result.
 */
enum yakjob_result yakjob_start_map(struct yakjob_client *client, struct yakjob_bytes code,
                                    uint32_t input, uint32_t output, uint32_t workers,
                                    const struct yakjob_list *parameters, uint64_t *apid);
/* Refuses a target that has records, if its operator would add the copy to them. */
enum yakjob_result yakjob_start_copy(struct yakjob_client *client, uint32_t source, uint32_t target,
                                     const struct yakjob_range *range, uint64_t *apid);
/* The options are mode (merge or replace), keep-newer, target-name and restart. */
enum yakjob_result yakjob_start_copy_with(struct yakjob_client *client, uint32_t source,
                                          uint32_t target, const struct yakjob_range *range,
                                          const struct yakjob_list *options, uint64_t *apid);
/*
 * Changes columns in one step. `changes` has names and values, which may repeat: "add" and
 * "coupon text", "drop" and "note", "rename" and "amount=total", "type" and "day date".
 */
enum yakjob_result yakjob_start_alter(struct yakjob_client *client, uint32_t table,
                                      const struct yakjob_list *changes, uint64_t *apid);
/*
 * Starts a map or copy job as `earlier` was started. The options are mode and keep-newer. Without a
 * mode it replaces if `earlier` did, and else refuses a target as the functions above do.
 */
enum yakjob_result yakjob_rerun(struct yakjob_client *client, uint64_t earlier,
                                const struct yakjob_list *options, uint64_t *apid);
/* For consumers to join, or with the option `endpoint` for the server to send there. */
enum yakjob_result yakjob_start_push(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_range *range, uint32_t chunk_size,
                                     const struct yakjob_list *options, uint64_t *apid);

struct yakjob_job {
    uint64_t apid;
    enum yakjob_job_type type;
    enum yakjob_job_state state;
    /* Names and values in turn: outcome, error, progress, records_in, counter.NAME and so on. */
    struct yakjob_list statistics;
};

enum yakjob_result yakjob_get_job(struct yakjob_client *client, uint64_t apid,
                                  struct yakjob_job *job);
/* Gives the job once it has terminated or the time is up. A job that failed is still YAKJOB_OK. */
enum yakjob_result yakjob_wait(struct yakjob_client *client, uint64_t apid, uint32_t timeout_ms,
                               struct yakjob_job *job);
/* Waits to the end. YAKJOB_FAILED, with the job's error, unless it succeeded. */
enum yakjob_result yakjob_finish(struct yakjob_client *client, uint64_t apid,
                                 struct yakjob_job *job);
enum yakjob_result yakjob_cancel(struct yakjob_client *client, uint64_t apid);
/*
 * Up to `most` jobs below the APID `before` (0 for the latest), the newest first. If `most` is 0:
 * the unfinished and the recent jobs, the oldest first.
 */
enum yakjob_result yakjob_list_jobs(struct yakjob_client *client, uint64_t before, uint32_t most,
                                    const struct yakjob_job **jobs, size_t *count);
/*
 * Up to `most` matching jobs below `before`, the newest first. The options are type, outcome,
 * table, mapper, since-ms and until-ms.
 */
enum yakjob_result yakjob_search_jobs(struct yakjob_client *client, uint64_t before, uint32_t most,
                                      const struct yakjob_list *options,
                                      const struct yakjob_job **jobs, size_t *count);
enum yakjob_result yakjob_job_log(struct yakjob_client *client, uint64_t apid, const char **log);
/* Gives keys and causes in turn. */
enum yakjob_result yakjob_bad_records(struct yakjob_client *client, uint64_t apid,
                                      struct yakjob_list *records);

enum yakjob_result yakjob_save_mapper(struct yakjob_client *client, const char *name,
                                      struct yakjob_bytes code);
/* Gives three items a mapper: its name, its size, and when it was saved in ms since 1970. */
enum yakjob_result yakjob_list_mappers(struct yakjob_client *client, struct yakjob_list *mappers);
enum yakjob_result yakjob_delete_mapper(struct yakjob_client *client, const char *name);

/* ---- Streams of chunks from a snapshot. Each has a connection of its own. ---- */

struct yakjob_stream;

/*
 * Starts a pull job. A chunk size of 0 is a default that suits bulk reads. The option "where" is a
 * condition on the rows, as in SQL. "select" names their columns, and is only for batches.
 */
enum yakjob_result yakjob_pull(struct yakjob_client *client, uint32_t table,
                               const struct yakjob_range *range, uint32_t chunk_size,
                               const struct yakjob_list *options, struct yakjob_stream **stream);
/*
 * Waits for a map job that has yak.output as client, as yakjob_finish does, and gives its output in
 * key order. Closing the stream frees that on the server.
 */
enum yakjob_result yakjob_read_result(struct yakjob_client *client, uint64_t apid,
                                      struct yakjob_stream **stream);
/* Joins a job from yakjob_start_push. Asking for the next chunk acknowledges the last one. */
struct yakjob_stream *yakjob_consume(struct yakjob_client *client, uint64_t apid);
/* chunk->count is 0 at the end, and only there. */
enum yakjob_result yakjob_stream_next(struct yakjob_stream *stream, struct yakjob_chunk *chunk);
/*
 * The same for a table with columns; use only one of the two on a stream. batch->count is 0 at the
 * end. If the job has the option format=batch, even an empty range gives a batch with its columns.
 * With an empty "select", batches have only their count of rows, which is then 0 at the end.
 */
enum yakjob_result yakjob_stream_next_batch(struct yakjob_stream *stream,
                                            struct yakjob_batch *batch);
uint64_t yakjob_stream_apid(const struct yakjob_stream *stream);
/* The number of the last chunk. After a time-out, a push job may give one to two consumers. */
uint64_t yakjob_stream_chunk_number(const struct yakjob_stream *stream);
/* Cancels a pull that has not reached its end. NULL is allowed. */
void yakjob_stream_close(struct yakjob_stream *stream);

/* ---- Loads: records in any order, which reach the table all at once or not at all ---- */

struct yakjob_load;

/* The options are mode, merge, duplicates, lease-ms, columns, format, key and target-name. */
enum yakjob_result yakjob_load_start(struct yakjob_client *client, uint32_t table,
                                     const struct yakjob_list *options, struct yakjob_load **load);
/* Sends to a map job that was started with yak.input=client, and has had no input. Keys must rise.
 */
struct yakjob_load *yakjob_load_attach(struct yakjob_client *client, uint64_t apid);
enum yakjob_result yakjob_load_add(struct yakjob_load *load, struct yakjob_bytes key,
                                   struct yakjob_bytes value);
/*
 * Adds the chunk's records, in their order, or none if one is refused. This is faster than adding
 * each, most of all for chunks of 2 to 8 MB, which are sent as they are. The chunk is copied.
 */
enum yakjob_result yakjob_load_add_chunk(struct yakjob_load *load,
                                         const struct yakjob_chunk *chunk);
/* For a load with the option format=batch. The batch is copied; a few MB are a good size. */
enum yakjob_result yakjob_load_add_batch(struct yakjob_load *load,
                                         const struct yakjob_batch *batch);
/* Sends the rest and starts the commit. Wait for `apid` to learn how it went. */
enum yakjob_result yakjob_load_commit(struct yakjob_load *load, uint64_t *apid);
/* The option is columns, for those that are known only once all records have been seen. */
enum yakjob_result yakjob_load_commit_with(struct yakjob_load *load,
                                           const struct yakjob_list *options, uint64_t *apid);
/* Cancels a load that was not committed. NULL is allowed. */
void yakjob_load_close(struct yakjob_load *load);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
