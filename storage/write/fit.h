/*
 * The one check of records against columns. A column widens to take a record if it can: an integer
 * to a float in CSV and JSON, a time to a finer unit, and an `empty` one to any type. JSON gains
 * members. Whatever fitted before still fits then, so writers need not agree on when they widen.
 */
#pragma once

#include "api/common/records/decoder.h"
#include "api/common/records/key_type.h"

struct fit_rules {
    /* Borrowed. Without a layout, any value fits. */
    const struct schema *columns;
    /* Each record leaves only the forms (KEY_AS_) in which its own key is stored. 0 checks no key.
     */
    unsigned key_forms;
    bool has_row_numbers;
    /* A key that disagrees with its cell makes the key column a plain one. */
    bool may_lose_key;
    /* Any column may become text. Otherwise only one that was `empty` or missing may. */
    bool may_retype;
};

/* For one thread. It may not move. */
struct fit {
    struct fit_rules rules;
    /* Those of the rules, or else `wider`. */
    const struct schema *columns;
    struct schema wider;
    struct decoder decoder;
    bool may_be_quick;
    /* After a refusal: the column that only text could have widened enough, or NULL. */
    const struct column *too_narrow;
    /* Keeps the checks of two threads out of one cache line. */
    char padding[64];
};

void fit_init(struct fit *fit, struct fit_rules rules);
/* A zeroed one is allowed. */
void fit_fini(struct fit *fit);

/* A record that is refused changes nothing. The error is only the cause. */
bool fit_check(struct fit *fit, struct slice key, struct slice value, struct error *error);
/* Widens the columns by those that a writer says its records have. */
bool fit_widen(struct fit *fit, const struct schema *added, struct error *error);

static inline bool fit_has_widened(const struct fit *fit)
{
    return fit->columns == &fit->wider;
}
