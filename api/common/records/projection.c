#include "api/common/records/projection.h"

#include "api/common/base/text.h"
#include "api/common/records/declaration.h"

bool projection_find_column(const struct schema *table, struct slice name, size_t *index,
                            struct error *error)
{
    const struct column *column = schema_find_any_case(table, name);
    if (column == NULL) {
        return fail(error, "there is no column \"%s\"; the columns are %s", text_show(name).text,
                    schema_show_names(table).text);
    }
    *index = (size_t)(column - table->columns);
    return true;
}

static void add_column(struct projection *projection, const struct schema *table, size_t index)
{
    projection->sources[projection->columns.count] = index;
    schema_add_copy(&projection->columns, &table->columns[index]);
}

/* Leaves the comma after it. */
static bool take_name(struct slice *rest, struct buffer *name, struct error *error)
{
    if (slice_starts_with(*rest, slice_of_text("\""))) {
        return declaration_take_name(rest, name, error);
    }
    struct slice after = *rest;
    struct slice bare = slice_cut(&after, ',');
    buffer_set(name, text_trim(bare));
    *rest = slice_after(*rest, bare.len);
    return name->len > 0 || fail(error, "a name is missing beside a comma");
}

static bool add_named(struct projection *projection, const struct schema *table, struct slice names,
                      struct error *error)
{
    struct buffer name = {0};
    bool ok = true;
    for (bool has_more = names.len > 0; ok && has_more; has_more = slice_take(&names, ",")) {
        names = text_trim(names);
        size_t index = 0;
        ok = take_name(&names, &name, error) &&
             projection_find_column(table, buffer_slice(&name), &index, error) &&
             (schema_find(&projection->columns, table->columns[index].name) == NULL ||
              fail(error, "it names \"%s\" twice", text_show(buffer_slice(&name)).text));
        if (ok) {
            add_column(projection, table, index);
        }
    }
    buffer_fini(&name);
    return ok &&
           (names.len == 0 || fail(error, "it needs a comma at \"%s\"", text_show(names).text));
}

/* Part of a key is not unique, so a table that was loaded under it would lose rows. */
static void drop_partial_key(struct projection *projection, const struct schema *table)
{
    struct schema *columns = &projection->columns;
    bool is_whole = schema_count_keys(columns) == schema_count_keys(table);
    for (size_t i = 0, last = 0; i < columns->count; i++) {
        if (column_is_key(&columns->columns[i])) {
            is_whole &= projection->sources[i] >= last;
            last = projection->sources[i];
        }
    }
    for (size_t i = 0; !is_whole && i < columns->count; i++) {
        struct column *column = &columns->columns[i];
        column->role = column_is_key(column) ? COLUMN_LAST : column->role;
    }
}

bool projection_init(struct projection *projection, const struct schema *table, struct slice names,
                     struct error *error)
{
    *projection = (struct projection){
        .columns.layout = SCHEMA_ROWS,
        .sources = memory_new(table->count, sizeof *projection->sources),
        .cells = memory_new(table->count, sizeof *projection->cells),
    };
    for (size_t i = 0; names.data == NULL && i < table->count; i++) {
        add_column(projection, table, i);
    }
    if (!add_named(projection, table, names, error)) {
        return fail_as(error, ERROR_BAD_REQUEST, "select: %s", error->message);
    }
    drop_partial_key(projection, table);
    return true;
}

void projection_fini(struct projection *projection)
{
    schema_fini(&projection->columns);
    free(projection->sources);
    free(projection->cells);
    *projection = (struct projection){0};
}

const struct cell *projection_pick(struct projection *projection, const struct cell *row)
{
    for (size_t i = 0; i < projection->columns.count; i++) {
        projection->cells[i] = row[projection->sources[i]];
    }
    return projection->cells;
}
