#include "jobd/jobs/alter/plan.h"

#include "jobd/jobs/alter/steps.h"
#include "jobd/jobs/alter/tuples.h"

#define refuse(error, ...) fail_as(error, ERROR_BAD_REQUEST, __VA_ARGS__)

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

static void list_columns(struct plan *plan, const struct steps *steps)
{
    plan->to = (struct schema){
        .layout = plan->from.layout, .is_numbered = plan->from.is_numbered, .is_created = true};
    plan->sources = memory_new(plan->from.count + steps->added.count, sizeof *plan->sources);
    for (size_t i = 0; i < plan->from.count; i++) {
        const struct fate *fate = &steps->fates[i];
        struct column column = plan->from.columns[i];
        column.name = fate->is_renamed ? buffer_slice(&fate->name) : column.name;
        if (fate->is_retyped) {
            column_take_type(&column, &fate->type);
        }
        if (!fate->is_dropped) {
            add_column(plan, column, i, fate->is_retyped);
        }
    }
    for (size_t i = 0; i < steps->added.count; i++) {
        add_column(plan, steps->added.columns[i], PLAN_NO_SOURCE, true);
    }
}

bool plan_converts(const struct plan *plan, size_t column)
{
    const struct column *from = &plan->from.columns[plan->sources[column]];
    const struct column *to = &plan->to.columns[column];
    if (from->type == COLUMN_DECIMAL && to->type == COLUMN_DECIMAL) {
        return to->scale != from->scale || to->precision < from->precision;
    }
    if (steps_are_times(from, to) && !schema_stores_text(&plan->from)) {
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
    struct steps asked;
    bool ok = steps_init(&asked, &plan->from, steps, error);
    if (ok) {
        list_columns(plan, &asked);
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
    steps_fini(&asked);
    return ok;
}

void plan_fini(struct plan *plan)
{
    schema_fini(&plan->from);
    schema_fini(&plan->to);
    free(plan->sources);
    *plan = (struct plan){0};
}
