/* The ledger's records of a job, in memory. */
#include <stdio.h>

#include "storage/ledger/ledger.h"

const char *ledger_outcome_name(enum job_outcome outcome)
{
    static const char *const names[OUTCOMES] = {
        NULL, "succeeded", "failed", "cancelled", "expired", "interrupted",
    };
    return names[outcome];
}

void job_record_add(struct job_record *record, const char *name, int64_t value)
{
    record->statistics = memory_reserve(record->statistics, &record->statistic_capacity,
                                        record->statistic_count + 1, sizeof *record->statistics);
    record->statistics[record->statistic_count++] =
        (struct statistic){memory_copy(slice_of_text(name)), value};
}

int64_t job_record_get(const struct job_record *record, const char *name)
{
    for (size_t i = 0; i < record->statistic_count; i++) {
        if (strcmp(record->statistics[i].name, name) == 0) {
            return record->statistics[i].value;
        }
    }
    return 0;
}

void job_record_set(struct job_record *record, const char *name, struct slice value)
{
    if (value.len == 0) {
        return;
    }
    struct slice_list *details = &record->details;
    for (size_t i = 0; i < details->count; i += 2) {
        if (slice_is(details->items[i], name)) {
            char *copy = memory_copy(value);
            free((void *)details->items[i + 1].data);
            details->items[i + 1] = slice_of(copy, value.len);
            return;
        }
    }
    slice_list_add(details, slice_of_text(name));
    slice_list_add(details, value);
}

struct slice job_record_detail(const struct job_record *record, const char *name)
{
    for (size_t i = 0; i < record->details.count; i += 2) {
        if (slice_is(record->details.items[i], name)) {
            return record->details.items[i + 1];
        }
    }
    return slice_of_text("");
}

void job_recipe_add_table(struct job_recipe *recipe, uint32_t number, const char *name)
{
    recipe->tables =
        memory_resize(recipe->tables, (recipe->table_count + 1) * sizeof *recipe->tables);
    struct table_entry *added = &recipe->tables[recipe->table_count++];
    *added = (struct table_entry){.number = number};
    snprintf(added->name, sizeof added->name, "%s", name);
}

const struct table_entry *job_recipe_find_table(const struct job_recipe *recipe, uint32_t number)
{
    for (size_t i = 0; i < recipe->table_count; i++) {
        if (recipe->tables[i].number == number) {
            return &recipe->tables[i];
        }
    }
    return NULL;
}

void job_recipe_fini(struct job_recipe *recipe)
{
    buffer_fini(&recipe->frames);
    buffer_fini(&recipe->code);
    free(recipe->tables);
    recipe->tables = NULL;
    recipe->table_count = 0;
}

void job_record_fini(struct job_record *record)
{
    slice_list_fini(&record->details);
    for (size_t i = 0; i < record->statistic_count; i++) {
        free(record->statistics[i].name);
    }
    free(record->statistics);
    free(record->error);
    *record = (struct job_record){0};
}

void job_notes_fini(struct job_notes *notes)
{
    buffer_fini(&notes->log);
    slice_list_fini(&notes->bad_records);
}

void apid_list_add(struct apid_list *list, uint64_t apid)
{
    list->items = memory_reserve(list->items, &list->capacity, list->count + 1, sizeof apid);
    list->items[list->count++] = apid;
}
