/* All steps name columns as they were, so two can swap their names, or a new one take an old's. */
#include "jobd/jobs/alter/plan.h"

#include "api/common/base/text.h"
#include "api/common/records/declaration.h"
#include "jobd/jobs/alter/tuples.h"

#define refuse(error, ...) fail_as(error, ERROR_BAD_REQUEST, __VA_ARGS__)

/* What the steps ask for one of the table's columns. */
struct fate {
    bool is_dropped;
    bool is_renamed;
    bool is_retyped;
    struct buffer name;
    struct column type;
};

struct draft {
    const struct schema *from;
    struct fate *fates;
    struct schema added;
};

static struct fate *find_fate(const struct draft *draft, struct slice name, struct error *error)
{
    const struct column *column = schema_find(draft->from, name);
    if (column != NULL) {
        return &draft->fates[column - draft->from->columns];
    }
    for (size_t i = 0; i < draft->from->count; i++) {
        if (draft->fates[i].is_renamed && slice_equal(buffer_slice(&draft->fates[i].name), name)) {
            return &draft->fates[i];
        }
    }
    error_set(error, ERROR_BAD_REQUEST, "there is no column \"%s\"; the table has %s",
              text_show(name).text, schema_show_names(draft->from).text);
    return NULL;
}

static const struct column *column_of_fate(const struct draft *draft, const struct fate *fate)
{
    return &draft->from->columns[fate - draft->fates];
}

/* Sets one of the fate's flags. */
static bool mark(const struct draft *draft, struct fate *fate, bool *flag, struct error *error)
{
    bool is_contested = *flag || fate->is_dropped;
    *flag = true;
    return !is_contested || refuse(error, "column \"%s\" is dropped or changed twice",
                                   text_show(column_of_fate(draft, fate)->name).text);
}

static bool drop_one(struct draft *draft, struct slice name, struct error *error)
{
    struct fate *fate = find_fate(draft, name, error);
    return fate != NULL && mark(draft, fate, &fate->is_dropped, error) &&
           (!column_is_key(column_of_fate(draft, fate)) ||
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
static bool drop(struct draft *draft, struct slice text, struct error *error)
{
    if (!is_quoted(text) && schema_find(draft->from, text) != NULL) {
        return drop_one(draft, text, error);
    }
    struct buffer name = {0};
    struct slice rest = text_trim(text);
    bool ok;
    do {
        rest = text_trim(rest);
        ok = declaration_take_name(&rest, &name, error) &&
             drop_one(draft, rest.len == 0 || rest.data[0] == ',' ? buffer_slice(&name) : text,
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

static bool rename_column(struct draft *draft, struct slice text, struct error *error)
{
    struct buffer old = {0};
    struct buffer name = {0};
    struct fate *fate = NULL;
    bool ok = read_renaming(text, &old, &name, error) &&
              (fate = find_fate(draft, buffer_slice(&old), error)) != NULL &&
              mark(draft, fate, &fate->is_renamed, error);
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

static bool is_time(const struct column *column)
{
    return column->type == COLUMN_TIME || column->type == COLUMN_LOCALTIME;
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
    bool adds_alike = from->type == to->type || (is_time(from) && is_time(to)) ||
                      (column_type_is_number(from->type) && column_type_is_number(to->type));
    return (from->role != COLUMN_SUM && from->role != COLUMN_MEAN) || adds_alike ||
           refuse(error, "column \"%s\" is a %s of %s, which cannot go on as %s", name.text,
                  column_role_name(from->role), column_type_name(from->type),
                  column_type_name(to->type));
}

static bool retype(struct draft *draft, struct slice text, struct error *error)
{
    struct schema typed = {0};
    bool ok = declare(&typed, text, error);
    for (size_t i = 0; ok && i < typed.count; i++) {
        struct fate *fate = find_fate(draft, typed.columns[i].name, error);
        ok = fate != NULL && mark(draft, fate, &fate->is_retyped, error) &&
             check_retyping(column_of_fate(draft, fate), &typed.columns[i], error);
        if (ok) {
            column_take_type(&fate->type, &typed.columns[i]);
        }
    }
    schema_fini(&typed);
    return ok;
}

static bool add(struct draft *draft, struct slice text, struct error *error)
{
    bool ok = declare(&draft->added, text, error);
    for (size_t i = 0; ok && i < draft->added.count; i++) {
        ok = !column_is_key(&draft->added.columns[i]) ||
             refuse(error,
                    "column \"%s\" cannot be added as a key, since the rows have no value for it; "
                    "write them to a table with other keys",
                    text_show(draft->added.columns[i].name).text);
    }
    return ok;
}

static bool take_steps(struct draft *draft, const struct slice_list *steps, struct error *error)
{
    static const struct {
        const char *name;
        bool (*take)(struct draft *draft, struct slice text, struct error *error);
    } kinds[] = {{"drop", drop}, {"rename", rename_column}, {"type", retype}, {"add", add}};
    size_t taken = 0;
    for (size_t k = 0; k < COUNT_OF(kinds); k++) {
        for (size_t i = 0; i < steps->count; i += 2) {
            bool is_next = slice_is(steps->items[i], kinds[k].name);
            if (is_next && !kinds[k].take(draft, steps->items[i + 1], error)) {
                return false;
            }
            taken += is_next;
        }
    }
    return taken > 0 || refuse(error, "say which column to add, drop, rename or give a type");
}

/* Integers that the user has asked for stay integers, so nobody need find out if they are wide. */
static void add_column(struct plan *plan, struct column column, size_t source, bool has_new_type)
{
    if (has_new_type && column.type == COLUMN_I64 && !column_is_packed(&column) &&
        schema_stores_text(&plan->to)) {
        column.trait = COLUMN_WIDE;
    }
    plan->sources[plan->to.count] = source;
    schema_add_copy(&plan->to, &column);
}

static void list_columns(struct plan *plan, const struct draft *draft)
{
    plan->to = (struct schema){
        .layout = plan->from.layout, .is_numbered = plan->from.is_numbered, .is_created = true};
    plan->sources = memory_new(plan->from.count + draft->added.count, sizeof *plan->sources);
    for (size_t i = 0; i < plan->from.count; i++) {
        const struct fate *fate = &draft->fates[i];
        struct column column = plan->from.columns[i];
        column.name = fate->is_renamed ? buffer_slice(&fate->name) : column.name;
        if (fate->is_retyped) {
            column_take_type(&column, &fate->type);
        }
        if (!fate->is_dropped) {
            add_column(plan, column, i, fate->is_retyped);
        }
    }
    for (size_t i = 0; i < draft->added.count; i++) {
        add_column(plan, draft->added.columns[i], PLAN_NO_SOURCE, true);
    }
}

bool plan_converts(const struct plan *plan, size_t column)
{
    const struct column *from = &plan->from.columns[plan->sources[column]];
    const struct column *to = &plan->to.columns[column];
    if (from->type == COLUMN_DECIMAL && to->type == COLUMN_DECIMAL) {
        return to->scale != from->scale || to->precision < from->precision;
    }
    if (is_time(from) && is_time(to) && !schema_stores_text(&plan->from)) {
        return to->scale < from->scale && from->role != COLUMN_MEAN;
    }
    return from->type != to->type || to->scale < from->scale;
}

static bool can_stay_plain(const struct plan *plan)
{
    bool can = plan->to.count == plan->from.count;
    for (size_t i = 0; can && i < plan->to.count; i++) {
        const struct column *column = &plan->to.columns[i];
        bool is_free = !column_is_key(column) && plan->op == MERGE_REPLACE &&
                       column->type != COLUMN_TIME && column->type <= COLUMN_BYTES;
        can = plan->sources[i] == i && (is_free || column->type == plan->from.columns[i].type);
    }
    return can;
}

/* The value's column goes on adding up if its operator did. */
static bool make_plain_rows(struct plan *plan, struct error *error)
{
    bool adds = plan->op == MERGE_INT64ADD || plan->op == MERGE_DADD;
    if (!adds && plan->op != MERGE_REPLACE) {
        return refuse(error, "that needs declared rows, and those cannot do what %s does",
                      merge_name(plan->op));
    }
    plan->to.layout = SCHEMA_ROWS;
    plan->to.is_numbered = plan->from.count == 1;
    plan->op = MERGE_REPLACE;
    for (size_t i = 0; adds && i < plan->to.count; i++) {
        if (plan->sources[i] != PLAN_NO_SOURCE && !column_is_key(&plan->to.columns[i])) {
            plan->to.columns[i].role = COLUMN_SUM;
        }
    }
    return !plan->to.is_numbered || plan->coding.form == KEY_ROW_NUMBER ||
           refuse(error, "that needs declared rows, and the table's keys are in no column");
}

static void weigh(struct plan *plan)
{
    bool is_json = plan->from.layout == SCHEMA_JSON;
    bool is_new_layout = plan->to.layout != plan->from.layout;
    plan->rewrites = is_new_layout || plan->to.count < plan->from.count;
    for (size_t i = 0; i < plan->to.count; i++) {
        const struct column *column = &plan->to.columns[i];
        bool is_added = plan->sources[i] == PLAN_NO_SOURCE;
        if (is_added) {
            plan->rewrites |= !is_json || i < plan->from.count;
        } else {
            bool is_renamed = !slice_equal(column->name, plan->from.columns[i].name);
            plan->rewrites |=
                plan->sources[i] != i || plan_converts(plan, i) || (is_json && is_renamed);
            plan->moves_keys |= column_is_key(column) && (is_new_layout || plan_converts(plan, i));
        }
        if ((is_added || is_new_layout) && column->role != COLUMN_LAST && !column_is_key(column)) {
            plan->op = MERGE_ROW;
        }
    }
}

bool plan_make(struct plan *plan, const struct slice_list *steps, struct error *error)
{
    if (tuples_have_layout(steps)) {
        return tuples_plan_layout(plan, steps, error);
    }
    if (plan->from.count == 0) {
        return fail_as(error, ERROR_MISFIT,
                       "it has no columns; a table gets them when it is created, or loaded from a "
                       "file that has them, and the gateway's tuples with --layout");
    }
    struct draft draft = {&plan->from, .fates = memory_new(plan->from.count, sizeof *draft.fates)};
    bool ok = take_steps(&draft, steps, error);
    if (ok) {
        list_columns(plan, &draft);
        ok = (plan->to.count > 0 || refuse(error, "no column would be left")) &&
             (plan->to.layout != SCHEMA_PLAIN || can_stay_plain(plan) ||
              make_plain_rows(plan, error)) &&
             schema_check(&plan->to, error);
        if (schema_holds_tuples(&plan->to)) {
            ok = ok && tuples_weigh(plan, error);
        } else {
            weigh(plan);
        }
    }
    for (size_t i = 0; i < plan->from.count; i++) {
        buffer_fini(&draft.fates[i].name);
    }
    free(draft.fates);
    schema_fini(&draft.added);
    return ok;
}

void plan_fini(struct plan *plan)
{
    schema_fini(&plan->from);
    schema_fini(&plan->to);
    free(plan->sources);
    *plan = (struct plan){0};
}
