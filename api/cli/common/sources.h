/* The files of `run --input` and `--lookup`, and the private tables that they become. */
#pragma once

#include "api/cli/common/table.h"

struct source {
    char *path;
    /* For a look-up table: its key column, or NULL. */
    char *column;
    /* A table's name or number, as the user gave it; else NULL. */
    char *given_name;
    struct given_table table;
};

struct sources {
    /* The look-up tables, then the inputs. */
    struct source *items;
    size_t lookups;
    size_t count;
};

/* Finish it even if this fails. */
bool sources_init(struct sources *sources, struct cli *cli);
void sources_fini(struct sources *sources);
