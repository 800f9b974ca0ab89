#include "jobd/jobs/map/inputs.h"

#include "jit/protocol/messages.h"
#include "jobd/jobs/job_range.h"
#include "jobd/jobs/map/client_input.h"
#include "storage/interface/name.h"
#include "storage/interface/scan.h"
#include "storage/interface/schema.h"

#define MAX_SPLIT_BYTES (16 * MIB)
enum {
    SPLITS_PER_WORKER = 16
};

static void list_table(struct inputs *inputs, struct table_order table, struct slice name,
                       const struct schema *columns)
{
    struct buffer text = {0};
    schema_print(columns, &text);
    buffer_append(&inputs->table_list, slice_of(&table, sizeof table));
    buffer_append_sized(&inputs->table_list, name);
    buffer_append_sized(&inputs->table_list, buffer_slice(&text));
    buffer_fini(&text);
}

static bool list_snapshot(struct inputs *inputs, struct job *job, struct table_order table,
                          const struct snapshot *snapshot, struct error *error)
{
    struct table_entry entry;
    struct schema columns = {0};
    bool ok = ledger_table_by_number(job->server->ledger, table.id, &entry, error) &&
              table_columns(snapshot_table(snapshot), snapshot, &columns, error);
    if (ok) {
        list_table(inputs, table, slice_of_text(entry.name), &columns);
    }
    schema_fini(&columns);
    return ok;
}

static void add_input(struct inputs *inputs, struct snapshot *snapshot)
{
    inputs->items = memory_resize(inputs->items, (inputs->count + 1) * sizeof *inputs->items);
    inputs->items[inputs->count++] = (struct input){.snapshot = snapshot};
}

static bool check_new(const struct inputs *inputs, struct job *job, uint32_t id,
                      struct error *error)
{
    for (size_t i = 0; i < inputs->count; i++) {
        if (table_id(snapshot_table(inputs->items[i].snapshot)) == id) {
            return fail_as(error, ERROR_BAD_REQUEST, "table %s is among the job's inputs twice",
                           names_label(&job->server->catalog, id).text);
        }
    }
    return true;
}

/* A later stage reads partial output, and its mapper asks about the tables that this came from. */
static bool take_input(struct inputs *inputs, struct job *job, uint32_t id, bool is_read,
                       bool is_listed, struct error *error)
{
    struct snapshot *snapshot = job_snapshot(job, id, error);
    if (snapshot == NULL || !check_new(inputs, job, id, error)) {
        return false;
    }
    if (is_read) {
        add_input(inputs, snapshot);
    }
    return !is_listed ||
           list_snapshot(inputs, job, (struct table_order){id, true}, snapshot, error);
}

static bool take_inputs(struct inputs *inputs, struct job *job, const struct request *request,
                        struct error *error)
{
    const struct options *options = &request->options;
    if (options->input == INPUT_CLIENT) {
        struct schema columns = {0};
        bool ok = client_input_find_columns(options, &columns, error);
        list_table(inputs, (struct table_order){request->table, true}, options->input_name,
                   &columns);
        schema_fini(&columns);
        return ok;
    }
    bool maps = options->stage <= STAGE_MAP;
    bool ok = take_input(inputs, job, request->table, true, maps, error);
    struct slice list = options->inputs;
    for (struct listed_table table; ok && options_next_table(&list, &table);) {
        ok = (table.id == table.source ||
              fail_as(error, ERROR_BAD_REQUEST, "only yak.lookup takes a table as 7=9")) &&
             take_input(inputs, job, table.id, maps, true, error);
    }
    return ok;
}

static bool check_count(const struct options *options, struct error *error)
{
    size_t count = 1;
    struct listed_table table;
    for (struct slice list = options->inputs; options_next_table(&list, &table);) {
        count++;
    }
    for (struct slice list = options->lookup; options_next_table(&list, &table);) {
        count++;
    }
    return count <= STORE_MAX_TABLES_AT_ONCE ||
           fail_as(
               error, ERROR_OVER_LIMIT,
               "the job has %zu inputs and look-up tables, and the limit is %d; run it in parts",
               count, STORE_MAX_TABLES_AT_ONCE);
}

bool inputs_take(struct inputs *inputs, struct lookups *lookups, const struct request *request,
                 struct error *error)
{
    struct job *job = lookups->job;
    if (!check_count(&request->options, error) || !take_inputs(inputs, job, request, error)) {
        return false;
    }
    for (struct input *input = inputs->items; input < inputs->items + inputs->count; input++) {
        if (!table_columns(snapshot_table(input->snapshot), input->snapshot, &input->columns,
                           error) ||
            !job_find_range(job, request, input->snapshot, &input->range, error)) {
            return false;
        }
    }
    inputs->only = request->options.only_input;
    if (inputs->only > 0 && (request->options.stage != STAGE_MAP || inputs->only > inputs->count)) {
        return fail_as(error, ERROR_BAD_REQUEST,
                       "yak.only-input goes with yak.stage=map, and counts its inputs from 1");
    }
    struct slice list = request->options.lookup;
    for (struct listed_table table; options_next_table(&list, &table);) {
        const struct snapshot *snapshot = job_snapshot(job, table.source, error);
        if (snapshot == NULL ||
            !list_snapshot(inputs, job, (struct table_order){table.id, false}, snapshot, error)) {
            return false;
        }
        lookups_add_table(lookups, table.id, snapshot);
    }
    return true;
}

void inputs_fini(struct inputs *inputs)
{
    for (size_t i = 0; i < inputs->count; i++) {
        schema_fini(&inputs->items[i].columns);
        range_fini(&inputs->items[i].range);
        slice_list_fini(&inputs->items[i].cuts);
    }
    free(inputs->items);
    buffer_fini(&inputs->table_list);
}

bool inputs_cut(struct inputs *inputs, uint64_t limit, size_t workers, const atomic_bool *stop,
                size_t *splits, struct error *error)
{
    struct split_goal goal = {workers * SPLITS_PER_WORKER, MAX_SPLIT_BYTES};
    *splits = 0;
    for (struct input *input = inputs->items; input < inputs->items + inputs->count; input++) {
        struct snapshot *snapshot = input->snapshot;
        bool is_mapped = inputs->only == 0 || input == &inputs->items[inputs->only - 1];
        if (!cursor_limit_range(snapshot_table(snapshot), snapshot, &input->range,
                                is_mapped ? limit : 0, stop, error) ||
            !splits_find(snapshot, &input->range, goal, &input->cuts, error)) {
            return false;
        }
        *splits += input->cuts.count + 1;
    }
    return true;
}

uint32_t inputs_find_split(const struct inputs *inputs, size_t split, struct range *range)
{
    uint32_t place = 0;
    for (; split > inputs->items[place].cuts.count; place++) {
        split -= inputs->items[place].cuts.count + 1;
    }
    range_init_part(range, &inputs->items[place].range, &inputs->items[place].cuts, split);
    return place;
}
