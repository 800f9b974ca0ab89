/* All steps name columns as they were, so two can swap their names, or a new one take an old's. */
#include "jobd/jobs/alter/steps.h"

#include "api/common/base/text.h"
#include "api/common/records/declaration.h"

#define refuse(error, ...) fail_as(error, ERROR_BAD_REQUEST, __VA_ARGS__)

static struct fate *find_fate(const struct steps *steps, struct slice name, struct error *error)
{
    const struct column *column = schema_find(steps->from, name);
    if (column != NULL) {
        return &steps->fates[column - steps->from->columns];
    }
    for (size_t i = 0; i < steps->from->count; i++) {
        if (steps->fates[i].is_renamed && slice_equal(buffer_slice(&steps->fates[i].name), name)) {
            return &steps->fates[i];
        }
    }
    error_set(error, ERROR_BAD_REQUEST, "there is no column \"%s\"; the table has %s",
              text_show(name).text, schema_show_names(steps->from).text);
    return NULL;
}

static const struct column *column_of_fate(const struct steps *steps, const struct fate *fate)
{
    return &steps->from->columns[fate - steps->fates];
}

/* Sets one of the fate's flags. */
static bool mark(const struct steps *steps, struct fate *fate, bool *flag, struct error *error)
{
    bool is_contested = *flag || fate->is_dropped;
    *flag = true;
    return !is_contested || refuse(error, "column \"%s\" is dropped or changed twice",
                                   text_show(column_of_fate(steps, fate)->name).text);
}

static bool drop_one(struct steps *steps, struct slice name, struct error *error)
{
    struct fate *fate = find_fate(steps, name, error);
    return fate != NULL && mark(steps, fate, &fate->is_dropped, error) &&
           (!column_is_key(column_of_fate(steps, fate)) ||
            refuse(error,
                   "column \"%s\" is a key, and rows that differ only there would become one; "
                   "write the rows to a table with other keys",
                   text_show(name).text));
}

static bool is_quoted(struct slice text)
{
    return text.len > 0 && (text.data[0] == '"' || text.data[0] == '\'');
}

/* One name as it is, or any number as a declaration has them, with commas between. */
static bool drop(struct steps *steps, struct slice text, struct error *error)
{
    if (!is_quoted(text) && schema_find(steps->from, text) != NULL) {
        return drop_one(steps, text, error);
    }
    struct buffer name = {0};
    struct slice rest = text_trim(text);
    bool ok;
    do {
        rest = text_trim(rest);
        ok = declaration_take_name(&rest, &name, error) &&
             drop_one(steps, rest.len == 0 || rest.data[0] == ',' ? buffer_slice(&name) : text,
                      error);
    } while (ok && slice_take(&rest, ","));
    buffer_fini(&name);
    return ok;
}

/* OLD=NEW with the names as they are, or two names as a declaration has them. */
static bool read_renaming(struct slice text, struct buffer *old, struct buffer *name,
                          struct error *error)
{
    struct slice rest = text_trim(text);
    bool ok = true;
    if (!is_quoted(rest) && slice_contains(rest, slice_of_text("="))) {
        buffer_set(old, text_trim(slice_cut(&rest, '=')));
        buffer_set(name, text_trim(rest));
        rest.len = 0;
    } else {
        ok = declaration_take_name(&rest, old, error) && declaration_take_name(&rest, name, error);
    }
    return ok && ((name->len > 0 && rest.len == 0) ||
                  refuse(error,
                         "to rename a column, write `old new` or `old=new`, not \"%s\"; in the "
                         "first, put a name with spaces in 'quotes'",
                         text_show(text).text));
}

static bool rename_column(struct steps *steps, struct slice text, struct error *error)
{
    struct buffer old = {0};
    struct buffer name = {0};
    struct fate *fate = NULL;
    bool ok = read_renaming(text, &old, &name, error) &&
              (fate = find_fate(steps, buffer_slice(&old), error)) != NULL &&
              mark(steps, fate, &fate->is_renamed, error);
    if (ok) {
        buffer_set(&fate->name, buffer_slice(&name));
    }
    buffer_fini(&old);
    buffer_fini(&name);
    return ok;
}

static bool declare(struct schema *columns, struct slice text, struct error *error)
{
    size_t before = columns->count;
    return schema_parse_declaration(columns, text, error) &&
           (columns->count > before || refuse(error, "a column's name and type are missing"));
}

static bool is_zoneless_for_zoned(const struct column *a, const struct column *b)
{
    return a->type == COLUMN_LOCALTIME && b->zone[0] != '\0';
}

static bool check_retyping(const struct column *from, const struct column *to, struct error *error)
{
    struct shown name = text_show(from->name);
    if (to->role != COLUMN_LAST && to->role != from->role) {
        return refuse(error, "column \"%s\" cannot be given another role, only another type",
                      name.text);
    }
    if (is_zoneless_for_zoned(from, to) || is_zoneless_for_zoned(to, from)) {
        return refuse(error,
                      "the server does not know the hours of the zone %s%s; to take those of "
                      "column \"%s\" as UTC, first give it the type time",
                      from->zone, to->zone, name.text);
    }
    bool adds_alike = from->type == to->type || steps_are_times(from, to) ||
                      (column_type_is_number(from->type) && column_type_is_number(to->type));
    return (from->role != COLUMN_SUM && from->role != COLUMN_MEAN) || adds_alike ||
           refuse(error, "column \"%s\" is a %s of %s, which cannot go on as %s", name.text,
                  column_role_name(from->role), column_type_name(from->type),
                  column_type_name(to->type));
}

static bool retype(struct steps *steps, struct slice text, struct error *error)
{
    struct schema typed = {0};
    bool ok = declare(&typed, text, error);
    for (size_t i = 0; ok && i < typed.count; i++) {
        struct fate *fate = find_fate(steps, typed.columns[i].name, error);
        ok = fate != NULL && mark(steps, fate, &fate->is_retyped, error) &&
             check_retyping(column_of_fate(steps, fate), &typed.columns[i], error);
        if (ok) {
            column_take_type(&fate->type, &typed.columns[i]);
        }
    }
    schema_fini(&typed);
    return ok;
}

static bool add(struct steps *steps, struct slice text, struct error *error)
{
    bool ok = declare(&steps->added, text, error);
    for (size_t i = 0; ok && i < steps->added.count; i++) {
        ok = !column_is_key(&steps->added.columns[i]) ||
             refuse(error,
                    "column \"%s\" cannot be added as a key, since the rows have no value for it; "
                    "write them to a table with other keys",
                    text_show(steps->added.columns[i].name).text);
    }
    return ok;
}

bool steps_init(struct steps *steps, const struct schema *from, const struct slice_list *given,
                struct error *error)
{
    static const struct {
        const char *name;
        bool (*take)(struct steps *steps, struct slice text, struct error *error);
    } kinds[] = {{"drop", drop}, {"rename", rename_column}, {"type", retype}, {"add", add}};
    *steps = (struct steps){from, .fates = memory_new(from->count, sizeof *steps->fates)};
    size_t taken = 0;
    for (size_t k = 0; k < COUNT_OF(kinds); k++) {
        for (size_t i = 0; i < given->count; i += 2) {
            bool is_next = slice_is(given->items[i], kinds[k].name);
            if (is_next && !kinds[k].take(steps, given->items[i + 1], error)) {
                return false;
            }
            taken += is_next;
        }
    }
    return taken > 0 || refuse(error, "say which column to add, drop, rename or give a type");
}

void steps_fini(struct steps *steps)
{
    for (size_t i = 0; i < steps->from->count; i++) {
        buffer_fini(&steps->fates[i].name);
    }
    free(steps->fates);
    schema_fini(&steps->added);
}
