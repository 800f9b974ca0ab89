/* The crew merges the runs, a key range each, folds every key into one change, and stages it. */
#include "api/wire/text.h"
#include "jobd/jobs/map/map.h"
#include "storage/merger.h"

#define MIN_PART_BYTES MIB
#define MAX_VALUE_BYTES (256 * MIB)
enum {
    PARTS_PER_WORKER = 4,
    MAX_PARTS = 32,
    KEYS_BETWEEN_REPORTS = 4096
};

struct writer {
    struct map *map;
    struct merger *merger;
    struct merge merge;
    int64_t statistics[STATS];
};

/* The worker checked its operands, but it is not trusted. */
static bool add_operand(struct writer *writer, struct change change, struct error *error)
{
    if (!merge_check_operand(writer->map->op, change.key, change.value, error)) {
        return false;
    }
    merge_add(&writer->merge, change.value);
    return writer->merge.value.len <= MAX_VALUE_BYTES ||
           fail(error, "the output for key \"%s\" is over the limit of %zu MB for one value",
                text_show(change.key).text, MAX_VALUE_BYTES / MIB);
}

/* Turns a key's changes, of which `change` is the first, into the one that has their effect. */
static bool fold_key(struct writer *writer, struct change *change, bool last, struct error *error)
{
    enum merge_operator op = writer->map->op;
    bool deleted = change->kind == CHANGE_DELETE;
    bool is_whole_value = deleted || writer->map->replaces || op == MERGE_REPLACE;
    if (last && (deleted || op == MERGE_REPLACE)) {
        change->kind = deleted ? CHANGE_DELETE : CHANGE_SET;
        return true;
    }
    merge_start(&writer->merge, op, is_whole_value ? MERGE_TO_VALUE : MERGE_TO_OPERAND);
    if (!deleted && !add_operand(writer, *change, error)) {
        return false;
    }
    while (!last) {
        if (writer->map->job->stop) {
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
    return true;
}

static bool report(struct writer *writer, struct error *error)
{
    for (int i = 0; i < STATS; i++) {
        job_add(writer->map->job, (enum statistic_id)i, writer->statistics[i]);
        writer->statistics[i] = 0;
    }
    return !writer->map->job->stop || fail(error, "the job was stopped");
}

static bool write_part(struct writer *writer, size_t part, struct error *error)
{
    struct map *map = writer->map;
    struct change change;
    size_t keys = 0;
    for (bool last; merger_next(writer->merger, &change, &last);) {
        if (!fold_key(writer, &change, last, error)) {
            return false;
        }
        bool deletes = change.kind == CHANGE_DELETE;
        writer->statistics[deletes ? STAT_RECORDS_DELETED : STAT_RECORDS_OUT]++;
        writer->statistics[STAT_BYTES_OUT] +=
            deletes ? 0 : (int64_t)(change.key.len + change.value.len);
        if ((!(deletes && map->replaces) && !stage_add(map->stage, part, change, error)) ||
            (++keys % KEYS_BETWEEN_REPORTS == 0 && !report(writer, error))) {
            return false;
        }
    }
    return merger_check(writer->merger, error) && report(writer, error) &&
           stage_finish_part(map->stage, part, error);
}

static bool write_parts(void *context, size_t member, struct error *error)
{
    struct map *map = context;
    const struct run_set *runs = map->program->traits.has_reduce ? &map->reduced : &map->mapped;
    struct writer writer = {.map = map};
    bool ok = true;
    for (size_t part; ok && map_take_part(map, &part);) {
        struct range range;
        range_init_part(&range, NULL, &map->cuts, part);
        writer.merger = merger_new(runs->spill, runs->runs, runs->count, &range);
        ok = write_part(&writer, part, error);
        merger_free(writer.merger);
        range_fini(&range);
        if (ok) {
            map_count_part(map);
        }
    }
    merge_fini(&writer.merge);
    return ok;
}

bool write_phase_run(struct map *map, struct error *error)
{
    struct run_set *runs = map->program->traits.has_reduce ? &map->reduced : &map->mapped;
    if (!fuse_phase_run(map, runs, error)) {
        return false;
    }
    size_t parts =
        MIN(MIN(map->workers * PARTS_PER_WORKER, MAX_PARTS), runs->bytes / MIN_PART_BYTES);
    run_set_cut(runs, parts, &map->cuts);
    map->stage = stage_new(map->output, map->op, map->cuts.count + 1);
    return map_run_phase(map, write_parts, 0.99, error);
}
