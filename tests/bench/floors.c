/* What RocksDB alone takes to read a table of numbered lines, and to write it out again. */
#include <inttypes.h>
#include <pthread.h>
#include <rocksdb/c.h>
#include <stdio.h>

#include "api/common/base/memory.h"
#include "tests/bench/probe.h"

enum {
    MAX_THREADS = 16
};

struct share {
    pthread_t thread;
    rocksdb_t *db;
    uint64_t bounds[2];
    /* NULL if it only reads. */
    char *file;
    uint64_t records;
    uint64_t bytes;
};

static void check(const char *problem)
{
    probe_require(problem == NULL, problem);
}

/* With the settings of a new table. */
static rocksdb_sstfilewriter_t *open_writer(const char *path)
{
    rocksdb_block_based_table_options_t *format = rocksdb_block_based_options_create();
    rocksdb_block_based_options_set_block_size(format, 32 * KIB);
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_options_set_block_based_table_factory(options, format);
    rocksdb_options_set_compression(options, rocksdb_lz4_compression);
    rocksdb_sstfilewriter_t *writer =
        rocksdb_sstfilewriter_create(rocksdb_envoptions_create(), options);
    char *problem = NULL;
    rocksdb_sstfilewriter_open(writer, path, &problem);
    check(problem);
    return writer;
}

static void *read_share(void *argument)
{
    struct share *share = argument;
    rocksdb_sstfilewriter_t *writer = share->file != NULL ? open_writer(share->file) : NULL;
    rocksdb_readoptions_t *options = rocksdb_readoptions_create();
    rocksdb_readoptions_set_fill_cache(options, 0);
    rocksdb_readoptions_set_iterate_upper_bound(options, (const char *)&share->bounds[1], 8);
    rocksdb_iterator_t *iterator = rocksdb_create_iterator(share->db, options);
    char *problem = NULL;
    uint64_t records = 0;
    uint64_t bytes = 0;
    for (rocksdb_iter_seek(iterator, (const char *)&share->bounds[0], 8);
         rocksdb_iter_valid(iterator); rocksdb_iter_next(iterator)) {
        size_t key_len;
        size_t value_len;
        const char *key = rocksdb_iter_key(iterator, &key_len);
        const char *value = rocksdb_iter_value(iterator, &value_len);
        if (writer != NULL) {
            rocksdb_sstfilewriter_put(writer, key, key_len, value, value_len, &problem);
        }
        records++;
        bytes += key_len + value_len;
    }
    rocksdb_iter_get_error(iterator, &problem);
    if (writer != NULL) {
        rocksdb_sstfilewriter_finish(writer, &problem);
    }
    check(problem);
    share->records = records;
    share->bytes = bytes;
    return NULL;
}

static void measure(char **arguments, const char *output_folder)
{
    char *problem = NULL;
    rocksdb_t *db = rocksdb_open_for_read_only(rocksdb_options_create(), arguments[0], 0, &problem);
    check(problem);
    uint64_t lines = probe_number(arguments[1]);
    uint64_t threads = MIN(probe_number(arguments[2]), MAX_THREADS);
    struct share shares[MAX_THREADS];
    double start = probe_seconds();
    for (uint64_t i = 0; i < threads; i++) {
        shares[i] = (struct share){.db = db,
                                   .bounds = {__builtin_bswap64(lines * i / threads + 1),
                                              __builtin_bswap64(lines * (i + 1) / threads + 1)}};
        shares[i].file =
            output_folder ? memory_format("%s/%" PRIu64 ".sst", output_folder, i) : NULL;
        pthread_create(&shares[i].thread, NULL, read_share, &shares[i]);
    }
    uint64_t records = 0;
    uint64_t bytes = 0;
    for (uint64_t i = 0; i < threads; i++) {
        pthread_join(shares[i].thread, NULL);
        records += shares[i].records;
        bytes += shares[i].bytes;
        free(shares[i].file);
    }
    printf("%f %" PRIu64 " %" PRIu64 "\n", probe_seconds() - start, records, bytes);
}

/* TABLE_FOLDER LINES THREADS */
void probe_iterate(char **arguments)
{
    measure(arguments, NULL);
}

/* TABLE_FOLDER LINES THREADS OUTPUT_FOLDER */
void probe_rewrite(char **arguments)
{
    measure(arguments, arguments[3]);
}
