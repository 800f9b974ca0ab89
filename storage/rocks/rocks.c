#include "storage/rocks/rocks.h"

#include <inttypes.h>

#include "api/common/base/ration.h"
#include "api/common/base/text.h"
#include "storage/rocks/block_cache.h"
#include "storage/rocks/point_read.h"
#include "storage/rocks/rocks_extras.h"
#include "storage/rocks/value_sizes.h"
#include "storage/sync/health.h"

enum {
    INDEX_RESTART_INTERVAL = 16,
    MAX_OPEN_FILES = 1024
};

static size_t total_size(const struct slice *base, const size_t *lengths, int count)
{
    size_t total = base != NULL ? base->len : 0;
    for (int i = 0; i < count; i++) {
        total += lengths[i];
    }
    return total;
}

/* Spares building such a value. A set may still shrink, by its repeats. */
static bool is_surely_too_large(enum merge_operator op, size_t total)
{
    return total > STORE_MAX_VALUE_MB * MIB && merge_appends(op) && op != MERGE_NULAPPENDSET;
}

/* Only a table written without the value limit can have operands that are too large together. */
static char *fold(void *state, enum merge_goal goal, const struct slice *base,
                  const char *const *operands, const size_t *lengths, int count,
                  unsigned char *success, size_t *len)
{
    enum merge_operator op = *(const enum merge_operator *)state;
    bool is_unwanted = point_read_current != NULL && !point_read_current->wants_value;
    if (point_read_current != NULL) {
        point_read_current->operands += (size_t)count;
    }
    size_t total = total_size(base, lengths, count);
    if (is_unwanted || is_surely_too_large(op, total)) {
        *success = is_unwanted;
        *len = 0;
        return memory_new(1, 1);
    }
    if (merge_appends(op)) {
        ration_cover_value(total);
    }
    struct merge merge = {0};
    merge_start(&merge, op, goal);
    if (base != NULL) {
        merge_add_base(&merge, *base);
    }
    for (int i = 0; i < count; i++) {
        merge_add_stored(&merge, slice_of(operands[i], lengths[i]));
    }
    *success = merge_result(&merge).len <= STORE_MAX_VALUE_MB * MIB;
    *len = *success ? merge.value.len : 0;
    return merge.value.data != NULL ? merge.value.data : memory_new(1, 1);
}

static char *full_merge(void *state, const char *key, size_t key_len, const char *existing,
                        size_t existing_len, const char *const *operands, const size_t *lengths,
                        int count, unsigned char *success, size_t *len)
{
    struct slice base = slice_of(existing, existing_len);
    return fold(state, MERGE_TO_VALUE, existing ? &base : NULL, operands, lengths, count, success,
                len);
}

static char *partial_merge(void *state, const char *key, size_t key_len,
                           const char *const *operands, const size_t *lengths, int count,
                           unsigned char *success, size_t *len)
{
    return fold(state, MERGE_TO_OPERAND, NULL, operands, lengths, count, success, len);
}

static void free_value(void *state, const char *value, size_t len)
{
    free((void *)value);
}

static const char *operator_name(void *state)
{
    return merge_name(*(const enum merge_operator *)state);
}

static void set_table_format(rocksdb_options_t *options, const struct settings *settings,
                             rocksdb_cache_t *shared_cache)
{
    rocksdb_block_based_table_options_t *format = rocksdb_block_based_options_create();
    rocksdb_block_based_options_set_block_size(format, settings->block_size);
    /* A file's index is in memory whole. This makes its keys share their common beginnings. */
    rocksdb_block_based_options_set_index_block_restart_interval(format, INDEX_RESTART_INTERVAL);
    if (settings->bloom_bits > 0) {
        rocksdb_block_based_options_set_filter_policy(
            format, rocksdb_filterpolicy_create_bloom_full((double)settings->bloom_bits));
    }
    if (settings->cache_size > 0) {
        /* It starts small, until store_balance_caches gives it its share. */
        rocksdb_cache_t *own = block_cache_new(MIN(settings->cache_size, MIB / 4));
        rocksdb_block_based_options_set_block_cache(format, own);
        rocksdb_cache_destroy(own);
    } else if (shared_cache != NULL) {
        rocksdb_block_based_options_set_block_cache(format, shared_cache);
    }
    rocksdb_options_set_block_based_table_factory(options, format);
    rocksdb_block_based_options_destroy(format);
}

rocksdb_options_t *rocks_options_new(const struct settings *settings, rocksdb_cache_t *shared_cache)
{
    static const int compressions[COMPRESSIONS] = {
        [COMPRESSION_NONE] = rocksdb_no_compression,
        [COMPRESSION_SNAPPY] = rocksdb_snappy_compression,
        [COMPRESSION_ZLIB] = rocksdb_zlib_compression,
        [COMPRESSION_BZIP2] = rocksdb_bz2_compression,
        [COMPRESSION_LZ4] = rocksdb_lz4_compression,
        [COMPRESSION_LZ4HC] = rocksdb_lz4hc_compression,
        [COMPRESSION_ZSTD] = rocksdb_zstd_compression,
    };
    enum merge_operator *op = memory_new(1, sizeof *op);
    *op = settings->op;

    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_options_set_compression(options, compressions[settings->compression]);
    rocksdb_options_set_write_buffer_size(options, settings->write_buffer_size);
    rocksdb_options_set_merge_operator(
        options, rocksdb_mergeoperator_create(op, free, full_merge, partial_merge, free_value,
                                              operator_name));
    if (merge_appends(settings->op)) {
        value_sizes_note_in_files(options);
    }
    set_table_format(options, settings, shared_cache);
    /* One commit may put a few dozen files into level 0; that must not stall the next write. */
    rocksdb_options_set_level0_slowdown_writes_trigger(options, 96);
    rocksdb_options_set_level0_stop_writes_trigger(options, 128);
    rocksdb_options_set_max_open_files(options, MAX_OPEN_FILES);
    rocksdb_options_set_max_file_opening_threads(options, 1);
    rocks_disable_log(options);
    rocksdb_options_set_stats_dump_period_sec(options, 0);
    rocksdb_options_set_stats_persist_period_sec(options, 0);
    return options;
}

bool rocks_check(char *problem, const char *action, uint32_t table, struct error *error)
{
    if (problem == NULL) {
        return true;
    }
    error_set(error, ERROR_STORAGE, "cannot %s table %" PRIu32 ": %s", action, table,
              text_show_line(slice_of_text(problem)).text);
    health_note_problem(table, problem, error->message);
    rocksdb_free(problem);
    return false;
}

uint64_t rocks_property(rocksdb_t *db, const char *name)
{
    uint64_t value = 0;
    return rocksdb_property_int(db, name, &value) == 0 ? value : 0;
}
