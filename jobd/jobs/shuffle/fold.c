#include "jobd/jobs/shuffle/fold.h"

#include <endian.h>
#include <inttypes.h>

#include "api/common/base/clock.h"
#include "api/common/records/key_show.h"
#include "api/common/records/row.h"
#include "jobd/jobs/result.h"
#include "jobd/jobs/shuffle/commit.h"
#include "storage/interface/name.h"
#include "storage/interface/schema.h"

#define MIN_PART_BYTES MIB
#define MAX_VALUE_BYTES (256 * MIB)
enum {
    PARTS_PER_THREAD = 4,
    MAX_PARTS = 32,
    KEYS_BETWEEN_REPORTS = 4096
};

struct writer {
    const struct fold *fold;
    struct job *job;
    struct merger *merger;
    struct merge merge;
    int64_t statistics[STATS];
};

/* The worker checked its operands, but it is not trusted. */
static bool add_operand(struct writer *writer, struct change change, struct error *error)
{
    if (!merge_check_operand(writer->fold->shape.op, change.key, change.value, error)) {
        return false;
    }
    merge_add(&writer->merge, change.value);
    return writer->merge.value.len <= MAX_VALUE_BYTES ||
           fail_as(error, ERROR_OVER_LIMIT,
                   "the output for %s is over the limit of %zu MB for one value",
                   key_show(&writer->fold->shape.columns, change.key).text, MAX_VALUE_BYTES / MIB);
}

/* Where the output has columns, decoding the row says which of them it is. */
static bool refuse_sum(const struct fold *fold, struct change row, struct error *error)
{
    error_set(error, ERROR_MISFIT, "a sum for %s does not fit 64 bits; declare it as f64",
              key_show(&fold->shape.columns, row.key).text);
    if (fold->shape.columns.layout == SCHEMA_ROWS) {
        struct cell *cells = memory_new(fold->shape.columns.count, sizeof *cells);
        struct buffer scratch = {0};
        row_decode(&fold->shape.columns, row.key, row.value, cells, &scratch, error);
        buffer_fini(&scratch);
        free(cells);
    }
    return false;
}

/* Turns a key's changes, of which `change` is the first, into the one that has their effect. */
static bool fold_key(struct writer *writer, struct change *change, bool last, struct error *error)
{
    enum merge_operator op = writer->fold->shape.op;
    bool deleted = change->kind == CHANGE_DELETE;
    bool is_whole_value = deleted || writer->fold->shape.replaces || op == MERGE_REPLACE;
    if (last && (deleted || op == MERGE_REPLACE)) {
        change->kind = deleted ? CHANGE_DELETE : CHANGE_SET;
        return true;
    }
    if (!last && writer->fold->refuses_duplicates) {
        return fail_as(error, ERROR_DUPLICATE_KEY, "%s occurs more than once in the input",
                       key_show(&writer->fold->shape.columns, change->key).text);
    }
    if (!deleted && writer->fold->mixes_row_numbers && key_looks_like_row_number(change->key)) {
        return fail_as(error, ERROR_DUPLICATE_KEY,
                       "row %" PRIu64 " of one input would overwrite that of another, since every "
                       "table counts its rows from 1; emit them under keys of their own, or load "
                       "the rows into one table",
                       be64toh(load_u64(change->key.data)));
    }
    merge_start(&writer->merge, op, is_whole_value ? MERGE_TO_VALUE : MERGE_TO_OPERAND);
    if (!deleted && !add_operand(writer, *change, error)) {
        return false;
    }
    while (!last) {
        if (writer->job->stop) {
            return fail(error, "the job was stopped");
        }
        if (!merger_next(writer->merger, change, &last)) {
            return merger_check(writer->merger, error);
        }
        if (!add_operand(writer, *change, error)) {
            return false;
        }
    }
    change->kind = is_whole_value ? CHANGE_SET : CHANGE_EMIT;
    change->value = merge_result(&writer->merge);
    return op != MERGE_ROW || row_sums_fit(change->value) ||
           refuse_sum(writer->fold, *change, error);
}

static bool report(struct writer *writer, struct error *error)
{
    for (int i = 0; i < STATS; i++) {
        job_add(writer->job, (enum statistic_id)i, writer->statistics[i]);
        writer->statistics[i] = 0;
    }
    return !writer->job->stop || fail(error, "the job was stopped");
}

static bool add_change(const struct writer *writer, size_t part, struct change change,
                       struct error *error)
{
    const struct fold *fold = writer->fold;
    if (change.kind == CHANGE_DELETE && fold->shape.replaces) {
        return true;
    }
    return fold->table != NULL
               ? bulk_write_add(fold->bulk, part, change, error)
               : result_add(writer->job->result, part, change.key, change.value, error);
}

static bool write_part(struct writer *writer, size_t part, struct error *error)
{
    const struct fold *fold = writer->fold;
    struct change change;
    size_t keys = 0;
    for (bool last; merger_next(writer->merger, &change, &last);) {
        if (!fold_key(writer, &change, last, error)) {
            return false;
        }
        uint64_t row;
        if (fold->shape.rows_before > 0) {
            row = htobe64(be64toh(load_u64(change.key.data)) + fold->shape.rows_before);
            change.key = slice_of(&row, sizeof row);
        }
        bool deletes = change.kind == CHANGE_DELETE;
        writer->statistics[deletes ? STAT_RECORDS_DELETED : STAT_RECORDS_OUT]++;
        writer->statistics[STAT_BYTES_OUT] +=
            deletes ? 0 : (int64_t)(change.key.len + change.value.len);
        if (!add_change(writer, part, change, error) ||
            (++keys % KEYS_BETWEEN_REPORTS == 0 && !report(writer, error))) {
            return false;
        }
    }
    return report(writer, error);
}

static bool write_parts(void *context, size_t thread, struct error *error)
{
    const struct fold *fold = context;
    struct shuffle *shuffle = fold->shuffle;
    struct writer writer = {.fold = fold, .job = shuffle->job};
    bool ok = true;
    for (size_t part; ok && shuffle_take_part(shuffle, &part);) {
        struct range range;
        range_init_part(&range, NULL, &shuffle->cuts, part);
        writer.merger = merger_new(shuffle->spill, fold->runs->runs, fold->runs->count, &range);
        ok = (fold->writer != NULL ? fold->writer(fold, writer.merger, part, error)
                                   : write_part(&writer, part, error)) &&
             merger_check(writer.merger, error) &&
             (fold->table != NULL ? bulk_write_finish_part(fold->bulk, part, error)
                                  : result_finish_part(writer.job->result, part, error));
        merger_free(writer.merger);
        range_fini(&range);
        if (ok) {
            shuffle_count_part(shuffle);
        }
    }
    merge_fini(&writer.merge);
    return ok;
}

/* For rows without an aggregate, ROW does what REPLACE does. So a table of such keeps REPLACE. */
static bool find_keeps_replace(const struct fold *fold, bool *keeps, struct error *error)
{
    struct schema columns = {0};
    bool ok = table_binding_columns(fold->table, &columns, error);
    *keeps = columns.layout == SCHEMA_ROWS && !schema_aggregates(&columns) &&
             (!fold->shape.replaces || schema_join(&columns, &fold->shape.columns));
    schema_fini(&columns);
    return ok;
}

/* Records that do not fit may have fitted the columns that the job began with. Gives false. */
static bool blame_alter(const struct fold *fold, struct job *job, struct error *error)
{
    if (error->kind == ERROR_MISFIT && fold->table != NULL) {
        table_check_alters(&job->server->catalog, fold->table, job->alter_count, error);
    }
    return false;
}

bool fold_choose_operator(struct fold *fold, struct job *job, enum merge_operator wanted,
                          const char *who_wants, struct error *error)
{
    if (fold->table == NULL) {
        fold->shape.op = wanted != MERGE_OPERATORS ? wanted : MERGE_REPLACE;
        return true;
    }
    enum merge_operator present = table_settings(fold->table).op;
    enum merge_operator usual = fold->shape.replaces ? MERGE_REPLACE : present;
    bool keeps = false;
    if (wanted == MERGE_ROW && present == MERGE_REPLACE &&
        !find_keeps_replace(fold, &keeps, error)) {
        return false;
    }
    fold->shape.op = keeps ? present : wanted != MERGE_OPERATORS ? wanted : usual;
    if (table_exists(fold->table) && fold->shape.op != present && !fold->shape.replaces) {
        return fail_as(
            error, ERROR_MISFIT,
            "%s asks for %s, but table %s has the merge operator %s; replace the table, or "
            "choose another",
            who_wants, merge_name(wanted),
            names_label(&job->server->catalog, table_id(fold->table)).text, merge_name(present));
    }
    return bulk_write_check_ahead(&job->server->catalog, fold->table, &fold->shape, error) ||
           blame_alter(fold, job, error);
}

bool fold_draft(struct fold *fold, struct shuffle *shuffle, struct run_set *runs,
                struct error *error)
{
    int64_t start = clock_now_ms();
    fold->shuffle = shuffle;
    fold->runs = runs;
    if (!shuffle_seal(shuffle, runs, error)) {
        return false;
    }
    size_t parts = MIN(shuffle->threads * PARTS_PER_THREAD, MAX_PARTS);
    run_set_cut(runs, MIN(parts, runs->bytes / MIN_PART_BYTES), &shuffle->cuts);
    parts = shuffle->cuts.count + 1;
    struct job *job = shuffle->job;
    bool ok = true;
    if (fold->table != NULL) {
        fold->bulk = bulk_write_new(&job->server->catalog, fold->table, &fold->shape, parts, error);
        ok = fold->bulk != NULL;
    } else {
        result_start(job->result, &fold->shape.columns, parts);
    }
    ok = ok && shuffle_run_phase(shuffle, write_parts, fold, 0.99, error);
    job_add(job, STAT_WRITE_MS, clock_now_ms() - start);
    return ok;
}

/* A column of times may have got a finer unit than the mapper declared. */
static bool finish_result(struct job *job)
{
    struct buffer columns = {0};
    schema_print(result_finish(job->result), &columns);
    job_set_detail(job, "columns", buffer_slice(&columns));
    buffer_fini(&columns);
    return true;
}

bool fold_commit(struct fold *fold, struct job *job, bool ok, struct error *error)
{
    if (fold->table == NULL) {
        return ok && finish_result(job);
    }
    ok = (ok || blame_alter(fold, job, error)) &&
         (fold->only_checks ? commit_try(job, fold->bulk, error)
                            : commit_job(job, fold->bulk, fold->table, &fold->shape, error));
    bulk_write_free(fold->bulk);
    fold->bulk = NULL;
    return ok;
}
