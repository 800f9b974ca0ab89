#include "jobd/jobs/bulk/load.h"

#include <endian.h>

#include "api/common/base/clock.h"
#include "api/common/records/chunk_sort.h"
#include "jobd/core/memory_plan.h"
#include "jobd/jobs/bulk/load_rows.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/shuffle/fold.h"
#include "jobd/jobs/shuffle/intake.h"
#include "storage/interface/commit.h"
#include "storage/interface/name.h"
#include "storage/interface/scan.h"

/* Many loads may be open at once, so each keeps little in memory. */
#define HELD_BYTES (16 * MIB)
enum {
    MAX_THREADS = 8
};

struct load {
    struct fold output;
    /* The option `merge`, or MERGE_OPERATORS. */
    enum merge_operator wanted;
    struct load_rows source;
    /* The output's columns and operator are chosen. For batches, the first one decides. */
    bool has_columns;
    struct shuffle shuffle;
    struct run_set runs;
    /* Its part of the memory that loads share. */
    size_t held_bytes;
    /* Chunks that follow one another in key order go into one run. */
    struct run_builder open;
    uint64_t run_count;
    struct buffer last_key;
    bool appends;
    /* The records' keys are ignored. They are numbered from 1, and moved on at the commit. */
    bool numbers_rows;
    uint64_t rows;
    /* Once it is set, the chunks are complete and are being committed without the owner_lock. */
    bool complete;
    bool ended;
};

/* Plain keys and values have no operator of their own, so they keep the table's even in its place.
 */
static bool choose_operator(struct fold *output, struct job *job, enum merge_operator wanted,
                            struct error *error)
{
    enum merge_operator present = table_settings(output->table).op;
    enum schema_layout layout = output->shape.columns.layout;
    bool has_lines = output->shape.columns.is_numbered && !merge_is_numeric(present);
    bool is_plain = (layout == SCHEMA_NONE && !has_lines) || layout == SCHEMA_PLAIN;
    output->shape.follows_table = wanted == MERGE_OPERATORS && is_plain && present != MERGE_ROW;
    return fold_choose_operator(output, job, output->shape.follows_table ? present : wanted,
                                "the load", error);
}

static bool find_last_row(struct job *job, struct fold *output, struct error *error)
{
    return incoming_find_last_row(&job->server->catalog, output->table, &output->shape.rows_before,
                                  error);
}

static bool choose_columns(struct job *job, const struct schema *from, struct error *error)
{
    struct load *load = job->work;
    struct fold *output = &load->output;
    const struct schema *columns = &load->source.incoming.columns;
    load->has_columns = true;
    if (!load_rows_choose(&load->source, from, error)) {
        return false;
    }
    if (load_rows_recodes(&load->source)) {
        schema_fini(&output->shape.columns);
        schema_copy(&output->shape.columns, columns);
        load->numbers_rows = schema_numbers_rows(columns);
        /* The keys that the client chose for its records are gone. */
        load->appends &= load->source.takes_batches;
    }
    if (load->wanted == MERGE_OPERATORS && load->source.keeps_columns) {
        load->wanted = table_settings(output->table).op;
    }
    output->shape.follows_rows = load->numbers_rows && !output->shape.replaces;
    if (!choose_operator(output, job, load->wanted, error)) {
        return false;
    }
    enum merge_operator op = output->shape.op;
    if (columns->layout == SCHEMA_ROWS && op != MERGE_REPLACE && op != MERGE_ROW) {
        return fail_as(error, ERROR_MISFIT, "rows with columns cannot have the merge operator %s",
                       merge_name(op));
    }
    return !output->shape.follows_rows || find_last_row(job, output, error);
}

static _Atomic size_t held_by_all;

/* Once the share is given out, further loads keep all of their input on disk. */
static size_t take_memory(const struct config *config)
{
    size_t share = memory_plan_of(config).load_input;
    size_t held = held_by_all;
    size_t bytes;
    do {
        bytes = MIN(HELD_BYTES, share - held);
    } while (!atomic_compare_exchange_weak(&held_by_all, &held, held + bytes));
    return bytes;
}

static bool prepare(struct job *job, const struct request *request, struct error *error)
{
    const struct options *options = &request->options;
    struct load *load = job->work = memory_new(1, sizeof *load);
    load->output.shape.replaces = options->mode == MODE_REPLACE;
    load->output.shape.is_loaded = true;
    load->numbers_rows = options->number_rows;
    load->appends = options->mode == MODE_APPEND;
    load->output.refuses_duplicates = options->duplicates == DUPLICATES_REFUSE;
    job->record.output_table = request->table;
    job_set_lease(job, options->lease_ms);
    const struct config *config = &job->server->config;
    load->held_bytes = take_memory(config);
    shuffle_init(&load->shuffle, job, MIN(config->cores, MAX_THREADS), load->held_bytes);
    run_set_init(&load->runs, load->shuffle.spill);
    load->wanted = MERGE_OPERATORS;
    struct schema *columns = &load->output.shape.columns;
    return (options->merge.len == 0 || merge_parse(options->merge, &load->wanted, error)) &&
           schema_parse(columns, options->columns, error) &&
           (load->output.table = job_claim(job, request->table, error)) != NULL &&
           load_rows_init(&load->source, load->output.table, options, columns, error) &&
           (load->source.takes_batches || choose_columns(job, columns, error));
}

static void drop_input(struct load *load)
{
    run_builder_fini(&load->open);
    run_set_fini(&load->runs);
    shuffle_fini(&load->shuffle);
    held_by_all -= load->held_bytes;
    load->held_bytes = 0;
    buffer_fini(&load->last_key);
}

static void destroy(void *work)
{
    struct load *load = work;
    drop_input(load);
    load_rows_fini(&load->source);
    output_shape_fini(&load->output.shape);
    free(load);
}

static void end(struct job *job, const struct error *error)
{
    struct load *load = job->work;
    load->ended = true;
    drop_input(load);
    lifecycle_end(job, error);
}

static bool check_records(const struct load *load, const struct chunk *chunk, struct error *error)
{
    for (size_t i = 0; i < chunk->count; i++) {
        struct slice key = chunk_key(chunk, i);
        if (key.len == 0) {
            return fail(error, "key %zu is empty; keys have at least one byte", i + 1);
        }
        if (!value_limit_check_key(key, error) ||
            !merge_check_operand(load->output.shape.op, key, chunk_value(chunk, i), error)) {
            return false;
        }
    }
    return true;
}

static bool add_records(struct load *load, const struct chunk *chunk, struct error *error)
{
    if (chunk->count == 0) {
        return true;
    }
    struct sort_entry *order = chunk_sort(chunk);
    struct slice first_key = chunk_key(chunk, chunk_sort_index(order, 0));
    struct buffer *lowest = &load->output.shape.appends_from;
    if (load->appends && (lowest->len == 0 || slice_compare(first_key, buffer_slice(lowest)) < 0)) {
        buffer_set(lowest, first_key);
    }
    bool follows = slice_compare(buffer_slice(&load->last_key), first_key) <= 0;
    bool ok = follows || run_builder_finish(&load->open, error);
    if (load->open.run == NULL) {
        run_builder_init(&load->open, &load->runs, 0, load->run_count++);
    }
    for (size_t i = 0; ok && i < chunk->count; i++) {
        size_t index = chunk_sort_index(order, i);
        struct change change = {CHANGE_EMIT, chunk_key(chunk, index), chunk_value(chunk, index)};
        ok = run_builder_add(&load->open, change, error);
    }
    buffer_set(&load->last_key, chunk_key(chunk, chunk_sort_index(order, chunk->count - 1)));
    free(order);
    return ok;
}

static bool add_rows(struct load *load, const struct chunk *chunk, struct error *error)
{
    if (load->open.run == NULL && chunk->count > 0) {
        run_builder_init(&load->open, &load->runs, 0, load->run_count++);
    }
    bool ok = true;
    for (size_t i = 0; ok && i < chunk->count; i++) {
        uint64_t row = htobe64(++load->rows);
        struct change change = {CHANGE_EMIT, slice_of(&row, sizeof row), chunk_value(chunk, i)};
        ok = run_builder_add(&load->open, change, error);
    }
    return ok;
}

static bool add_chunk(void *context, const struct chunk *chunk, struct error *error)
{
    struct job *job = context;
    struct load *load = job->work;
    if (!check_records(load, chunk, error) ||
        !(load->numbers_rows ? add_rows : add_records)(load, chunk, error)) {
        return false;
    }
    job_add(job, STAT_RECORDS_IN, chunk->count);
    job_add(job, STAT_BYTES_IN, (int64_t)chunk_payload_size(chunk));
    return true;
}

static bool add_request(struct job *job, const struct request *request, struct error *error)
{
    struct load *load = job->work;
    struct incoming *incoming = &load->source.incoming;
    struct schema columns = {0};
    struct row_batch batch;
    bool ok = intake_read_batch(request, load->source.takes_batches, &batch, &columns, error);
    if (ok && request->has_batch) {
        ok = (load->has_columns || choose_columns(job, &columns, error)) &&
             incoming_take_all(incoming, &batch, NULL, add_chunk, job, error);
    } else if (ok && load_rows_recodes(&load->source)) {
        ok = incoming_take_all(incoming, NULL, &request->chunk, add_chunk, job, error);
    } else if (ok) {
        ok = add_chunk(job, &request->chunk, error);
    }
    schema_fini(&columns);
    return ok;
}

static bool take_chunk(struct job *job, const struct request *request, struct error *error)
{
    struct load *load = job->work;
    bool is_new;
    bool is_in_turn = intake_check_chunk(job, request, load->complete, &is_new, error);
    if (!is_in_turn || !is_new) {
        return is_in_turn;
    }
    if (!add_request(job, request, error)) {
        end(job, error);
        return false;
    }
    job_add(job, STAT_CHUNKS, 1);
    return true;
}

/* The request may be repeated, while the commit that the first one started reads the columns. */
static bool take_commit(struct load *load, const struct request *request, struct error *error)
{
    struct slice columns = request->options.columns;
    if (!load->complete && columns.data != NULL && !load->source.takes_batches) {
        schema_fini(&load->output.shape.columns);
        if (!schema_parse(&load->output.shape.columns, columns, error)) {
            return false;
        }
    }
    load->complete = true;
    return true;
}

bool load_serve(struct job *job, const struct request *request, struct error *error)
{
    struct load *load = job->work;
    pthread_mutex_lock(&job->owner_lock);
    if (job->stop && !load->ended && !load->complete) {
        end(job, NULL);
    }
    bool ok;
    if (load->ended) {
        ok = job_check_success(job, error) && intake_check_count(job, request, error);
    } else if (request->type == YAKJOB_LOAD_CHUNK) {
        ok = take_chunk(job, request, error);
    } else {
        ok = intake_check_count(job, request, error) && take_commit(load, request, error);
    }
    job_renew_lease(job);
    if (load->complete) {
        job->due_ms = 0;
    }
    pthread_mutex_unlock(&job->owner_lock);
    return ok;
}

/*
 * The files that are drafted have the final numbers, so no other commit and no upsert may come
 * between. Puts may, and the watch keeps the load from overwriting one.
 */
static bool commit_after_last_row(struct job *job, struct load *load, struct error *error)
{
    struct fold *output = &load->output;
    lifecycle_take_commit_turn(job, output->table);
    table_begin_numbering(output->table);
    job_watch(job, output->table);
    bool ok =
        find_last_row(job, output, error) && fold_draft(output, &load->shuffle, &load->runs, error);
    ok = fold_commit(output, job, ok, error);
    table_end_numbering(output->table);
    return ok;
}

static bool commit(struct job *job, struct error *error)
{
    struct load *load = job->work;
    if (!load->has_columns && !choose_columns(job, &(struct schema){0}, error)) {
        return false;
    }
    if (load_rows_recodes(&load->source)) {
        schema_fini(&load->output.shape.columns);
        schema_copy(&load->output.shape.columns, &load->source.incoming.columns);
        /* Rows that were encoded here, from checked cells, are as good as a table's. */
        load->output.shape.is_copied = load->output.shape.columns.layout == SCHEMA_ROWS;
    }
    if (load->output.shape.appends_from.len > 0) {
        /* A put may take one of the keys after the commit has checked them. */
        job_watch(job, load->output.table);
    }
    bool ok = run_builder_finish(&load->open, error);
    if (ok && load->output.shape.follows_rows) {
        return commit_after_last_row(job, load, error);
    }
    ok = ok && fold_draft(&load->output, &load->shuffle, &load->runs, error);
    return fold_commit(&load->output, job, ok, error);
}

static void on_timer(struct job *job)
{
    struct load *load = job->work;
    pthread_mutex_lock(&job->owner_lock);
    if (!load->ended && load->complete) {
        pthread_mutex_unlock(&job->owner_lock);
        struct error error;
        bool ok = commit(job, &error);
        pthread_mutex_lock(&job->owner_lock);
        end(job, ok ? NULL : &error);
    } else if (!load->ended && clock_now_ms() >= job->due_ms) {
        lease_expire_or_renew(job);
    }
    if (!load->ended && job->stop) {
        end(job, NULL);
    }
    pthread_mutex_unlock(&job->owner_lock);
}

const struct job_kind load_kind = {
    .type = YAKJOB_JOB_LOAD,
    .statistics =
        STAT_SPAN(STAT_CHUNKS, STAT_CHUNKS_RESENT) | STAT_SPAN(STAT_WRITE_MS, STAT_SPILLED_BYTES),
    .prepare = prepare,
    .on_timer = on_timer,
    .destroy = destroy,
};
