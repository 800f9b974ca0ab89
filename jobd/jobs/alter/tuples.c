#include "jobd/jobs/alter/tuples.h"

#include "api/common/base/text.h"
#include "api/common/records/scalephant_row.h"

#define refuse(error, ...) fail_as(error, ERROR_BAD_REQUEST, __VA_ARGS__)

/* The value of the last step of that name, or NULL. */
static const struct slice *find_step(const struct slice_list *steps, const char *name)
{
    const struct slice *value = NULL;
    for (size_t i = 0; i < steps->count; i += 2) {
        value = slice_is(steps->items[i], name) ? &steps->items[i + 1] : value;
    }
    return value;
}

bool tuples_have_layout(const struct slice_list *steps)
{
    return find_step(steps, "layout") != NULL;
}

static bool declare(struct schema *columns, enum schema_layout layout,
                    const struct slice_list *steps, struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < steps->count; i += 2) {
        ok = !slice_is(steps->items[i], "add") ||
             schema_parse_declaration(columns, steps->items[i + 1], error);
    }
    if (ok && layout == SCHEMA_SCALEPHANT) {
        ok = columns->count > 0 ||
             schema_parse_declaration(columns, slice_of_text(SCALEPHANT_DEFAULT_COLUMNS), error);
        columns->columns[0].role = COLUMN_KEY;
    }
    columns->layout = layout;
    columns->is_created = true;
    return ok && (columns->count > 0 || refuse(error, "name the tuples' fields with --add")) &&
           schema_check(columns, error);
}

bool tuples_plan_layout(struct plan *plan, const struct slice_list *steps, struct error *error)
{
    struct slice word = *find_step(steps, "layout");
    bool is_tarantool = slice_is(word, "tarantool");
    plan->only_checks = is_tarantool || slice_is(word, "scalephant");
    if (!plan->only_checks && !slice_is(word, "none")) {
        return refuse(error, "the layout must be tarantool, scalephant or none, not \"%s\"",
                      text_show(word).text);
    }
    if (find_step(steps, "drop") != NULL || find_step(steps, "rename") != NULL ||
        find_step(steps, "type") != NULL ||
        (!plan->only_checks && find_step(steps, "add") != NULL)) {
        return refuse(error,
                      "a layout replaces all the columns, so it goes only with the new ones");
    }
    if (plan->op != MERGE_REPLACE ||
        !(schema_is_blank(&plan->from) || schema_holds_tuples(&plan->from))) {
        return fail_as(
            error, ERROR_MISFIT,
            "it has other columns, other keys or another operator than the gateway's tuples");
    }
    return !plan->only_checks ||
           declare(&plan->to, is_tarantool ? SCHEMA_TARANTOOL : SCHEMA_SCALEPHANT, steps, error);
}

bool tuples_weigh(struct plan *plan, struct error *error)
{
    for (size_t i = 0; i < plan->to.count; i++) {
        if (plan->sources[i] != i && plan->sources[i] != PLAN_NO_SOURCE) {
            return refuse(error,
                          "a tuple's columns go by position, so only the last can be dropped");
        }
        const struct column *to = &plan->to.columns[i];
        plan->only_checks |=
            plan->sources[i] == PLAN_NO_SOURCE ||
            strcmp(column_show_type(to).text, column_show_type(&plan->from.columns[i]).text) != 0;
    }
    return true;
}
