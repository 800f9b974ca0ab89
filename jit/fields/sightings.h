/*
 * One JSON record cannot show that a name is misspelt, and one worker sees only some records. So
 * each tells the daemon what was asked for, what was found, and which members the records had.
 */
#pragma once

#include "jit/fields/catalog.h"
#include "jit/fields/json_tree.h"

void sightings_add(const struct job_table *table, struct slice name, enum sighting sighting);
/* Notes the names at the top of a record of an open table. */
void sightings_add_members(struct job_table *table, const struct json_node *root);
/* Before an order ends: sends what is new, if anything is. */
void sightings_report(void);
