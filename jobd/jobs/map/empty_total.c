#include "jobd/jobs/map/empty_total.h"

#include "api/common/records/row.h"
#include "storage/interface/scan.h"

static bool is_total(const struct map *map)
{
    if (map->program == NULL || (map->stage == STAGE_MAP && map->program->traits.has_reduce)) {
        return false;
    }
    const struct schema *columns = &map->program->columns;
    bool has_key = false;
    for (size_t i = 0; i < columns->count; i++) {
        has_key |= column_is_key(&columns->columns[i]);
    }
    return columns->layout == SCHEMA_ROWS && !has_key;
}

/* Aggregates leave a null out, but in a column without a role it would replace a value. */
static bool check_harmless(const struct map *map, struct slice key, bool *is_harmless,
                           struct error *error)
{
    *is_harmless = map->commutes || (map->stage == STAGE_ALL && map->output.shape.replaces);
    if (*is_harmless || map->stage != STAGE_ALL) {
        return true;
    }
    struct buffer value = {0};
    bool has_row = false;
    bool ok = table_get(map->output.table, NULL, key, &value, &has_row, error);
    buffer_fini(&value);
    *is_harmless = !has_row;
    return ok;
}

bool empty_total_add(struct map *map, struct run_set *runs, struct error *error)
{
    if (runs->count > 0 || !is_total(map)) {
        return true;
    }
    const struct schema *columns = &map->program->columns;
    struct cell *nulls = memory_new(columns->count, sizeof *nulls);
    for (size_t i = 0; i < columns->count; i++) {
        nulls[i].is_null = true;
    }
    struct buffer key = {0};
    struct buffer value = {0};
    row_encode_key(columns, nulls, &key);
    row_encode_value(columns, nulls, &value);
    struct change row = {CHANGE_EMIT, buffer_slice(&key), buffer_slice(&value)};

    struct run_builder builder;
    run_builder_init(&builder, runs, 0, 0);
    bool is_harmless;
    bool ok = check_harmless(map, row.key, &is_harmless, error) &&
              (!is_harmless ||
               (run_builder_add(&builder, row, error) && run_builder_finish(&builder, error)));
    run_builder_fini(&builder);
    buffer_fini(&key);
    buffer_fini(&value);
    free(nulls);
    return ok;
}
