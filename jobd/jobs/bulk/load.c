#include "jobd/jobs/bulk/load.h"

#include <inttypes.h>

#include "api/base/clock.h"
#include "jobd/jobs/entry.h"
#include "jobd/jobs/lease.h"
#include "jobd/jobs/lifecycle.h"
#include "jobd/jobs/shuffle/fold.h"

/* Many loads may be open at once, so each keeps little in memory. */
#define HELD_BYTES (16 * MIB)
enum {
    MAX_THREADS = 8
};

struct load {
    struct fold output;
    struct shuffle shuffle;
    struct run_set runs;
    /* Chunks that follow one another in key order go into one run. */
    struct run_builder open;
    struct buffer last_key;
    /* Once it is set, the chunks are complete and are being committed without the owner_lock. */
    bool complete;
    bool ended;
};

static bool prepare(struct job *job, const struct request *request, const struct range *range,
                    struct error *error)
{
    const struct options *options = &request->options;
    struct load *load = job->work = memory_new(1, sizeof *load);
    load->output.replaces = options->mode == MODE_REPLACE;
    load->output.refuses_duplicates = options->duplicates == DUPLICATES_REFUSE;
    job->record.output_table = request->table;
    job_set_lease(job, options->lease_ms);
    shuffle_init(&load->shuffle, job, MIN(job->server->config.cores, MAX_THREADS), HELD_BYTES);
    run_set_init(&load->runs, load->shuffle.spill);
    enum merge_operator wanted = MERGE_OPERATORS;
    return (options->merge.len == 0 || merge_parse(options->merge, &wanted, error)) &&
           (load->output.table = job_claim(job, request->table, error)) != NULL &&
           fold_choose_operator(&load->output, wanted, "the load", error);
}

static void drop_input(struct load *load)
{
    run_builder_fini(&load->open);
    run_set_fini(&load->runs);
    shuffle_fini(&load->shuffle);
    buffer_fini(&load->last_key);
}

static void destroy(void *work)
{
    drop_input(work);
    free(work);
}

static void end(struct job *job, const struct error *error)
{
    struct load *load = job->work;
    load->ended = true;
    drop_input(load);
    lifecycle_end(job, error);
}

/* A record of a chunk, with the 8 bytes of its key that follow what all the keys start with. */
struct sort_entry {
    uint64_t word;
    uint32_t index;
};

/* Records with one key keep their order. */
static int compare_entries(const void *a, const void *b, void *chunk)
{
    uint32_t x = ((const struct sort_entry *)a)->index;
    uint32_t y = ((const struct sort_entry *)b)->index;
    int order = slice_compare(chunk_key(chunk, x), chunk_key(chunk, y));
    return order != 0 ? order : (x > y) - (x < y);
}

static bool is_sorted(const struct chunk *chunk)
{
    for (uint32_t i = 1; i < chunk->count; i++) {
        struct slice before = chunk_key(chunk, i - 1);
        struct slice key = chunk_key(chunk, i);
        uint64_t word_before = slice_sort_word(before, 0);
        uint64_t word = slice_sort_word(key, 0);
        if (word_before > word || (word_before == word && slice_compare(before, key) > 0)) {
            return false;
        }
    }
    return true;
}

/* A radix sort from the lowest byte up. Its passes are even in number, so it ends in `entries`. */
static void sort_by_word(struct sort_entry *entries, struct sort_entry *spare, size_t count)
{
    for (unsigned shift = 0; shift < 64; shift += 8) {
        size_t places[256] = {0};
        for (size_t i = 0; i < count; i++) {
            places[entries[i].word >> shift & 255]++;
        }
        for (size_t byte = 0, start = 0; byte < COUNT_OF(places); byte++) {
            size_t alike = places[byte];
            places[byte] = start;
            start += alike;
        }
        for (size_t i = 0; i < count; i++) {
            spare[places[entries[i].word >> shift & 255]++] = entries[i];
        }
        struct sort_entry *sorted = spare;
        spare = entries;
        entries = sorted;
    }
}

/* The records in key order, or NULL if that is their order already. The caller frees it. */
static struct sort_entry *sorted_order(const struct chunk *chunk)
{
    if (is_sorted(chunk)) {
        return NULL;
    }
    struct slice prefix = chunk_key(chunk, 0);
    for (uint32_t i = 1; i < chunk->count; i++) {
        prefix.len = slice_common_prefix(prefix, chunk_key(chunk, i));
    }
    struct sort_entry *entries = memory_new(2 * (size_t)chunk->count, sizeof *entries);
    for (uint32_t i = 0; i < chunk->count; i++) {
        entries[i] = (struct sort_entry){slice_sort_word(chunk_key(chunk, i), prefix.len), i};
    }
    sort_by_word(entries, entries + chunk->count, chunk->count);
    for (size_t start = 0, end = 0; start < chunk->count; start = end) {
        while (end < chunk->count && entries[end].word == entries[start].word) {
            end++;
        }
        if (end - start > 1) {
            qsort_r(entries + start, end - start, sizeof *entries, compare_entries, (void *)chunk);
        }
    }
    return entries;
}

static size_t index_at(const struct sort_entry *order, size_t place)
{
    return order != NULL ? order[place].index : place;
}

static bool check_records(const struct load *load, const struct chunk *chunk, struct error *error)
{
    for (size_t i = 0; i < chunk->count; i++) {
        struct slice key = chunk_key(chunk, i);
        if (key.len == 0) {
            return fail(error, "key %zu is empty; keys have at least one byte", i + 1);
        }
        if (!merge_check_operand(load->output.op, key, chunk_value(chunk, i), error)) {
            return false;
        }
    }
    return true;
}

static bool add_records(struct load *load, const struct chunk *chunk, uint64_t number,
                        struct error *error)
{
    if (chunk->count == 0) {
        return true;
    }
    struct sort_entry *order = sorted_order(chunk);
    struct slice first_key = chunk_key(chunk, index_at(order, 0));
    bool follows = slice_compare(buffer_slice(&load->last_key), first_key) <= 0;
    bool ok = follows || run_builder_finish(&load->open, error);
    if (load->open.run == NULL) {
        run_builder_init(&load->open, &load->runs, 0, number);
    }
    for (size_t i = 0; ok && i < chunk->count; i++) {
        size_t index = index_at(order, i);
        struct change change = {CHANGE_EMIT, chunk_key(chunk, index), chunk_value(chunk, index)};
        ok = run_builder_add(&load->open, change, error);
    }
    buffer_set(&load->last_key, chunk_key(chunk, index_at(order, chunk->count - 1)));
    free(order);
    return ok;
}

static bool take_chunk(struct job *job, const struct request *request, uint64_t expected,
                       struct error *error)
{
    struct load *load = job->work;
    if (request->chunk_number < expected) {
        job_add(job, STAT_CHUNKS_RESENT, 1);
        return true;
    }
    if (load->complete) {
        return fail(error, "the load is being committed, and takes no more chunks");
    }
    if (request->chunk_number > expected) {
        return fail(error, "chunk %" PRIu64 " is out of turn; send chunk %" PRIu64 " first",
                    request->chunk_number, expected);
    }
    if (!check_records(load, &request->chunk, error) ||
        !add_records(load, &request->chunk, expected, error)) {
        end(job, error);
        return false;
    }
    job_add(job, STAT_CHUNKS, 1);
    job_add(job, STAT_RECORDS_IN, request->chunk.count);
    job_add(job, STAT_BYTES_IN, (int64_t)chunk_payload_size(&request->chunk));
    return true;
}

static bool check_count(const struct request *request, uint64_t received, struct error *error)
{
    bool commits = request->type == YAKJOB_COMMIT_LOAD;
    return (commits ? request->chunk_number == received : request->chunk_number < received) ||
           fail(error, "the load has %" PRIu64 " chunks, not %" PRIu64, received,
                request->chunk_number + !commits);
}

bool load_serve(struct job *job, const struct request *request, struct error *error)
{
    struct load *load = job->work;
    pthread_mutex_lock(&job->owner_lock);
    uint64_t received = (uint64_t)job->statistics[STAT_CHUNKS];
    if (job->stop && !load->ended && !load->complete) {
        end(job, NULL);
    }
    bool ok;
    if (load->ended) {
        ok = job_check_success(job, error) && check_count(request, received, error);
    } else if (request->type == YAKJOB_LOAD_CHUNK) {
        ok = take_chunk(job, request, received, error);
    } else {
        ok = check_count(request, received, error);
        load->complete |= ok;
    }
    job_renew_lease(job);
    if (load->complete) {
        job->due_ms = 0;
    }
    pthread_mutex_unlock(&job->owner_lock);
    return ok;
}

bool load_serve_ended(const struct job_record *record, const struct request *request,
                      struct error *error)
{
    return record->outcome == OUTCOME_SUCCEEDED
               ? check_count(request, (uint64_t)job_record_get(record, "chunks"), error)
               : entry_explain_end(record, error);
}

static bool commit(struct job *job, struct error *error)
{
    struct load *load = job->work;
    bool ok = run_builder_finish(&load->open, error) &&
              fold_stage(&load->output, &load->shuffle, &load->runs, error);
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
