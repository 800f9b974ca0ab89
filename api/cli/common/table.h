/* A table as the command line gives it: by its number or its name. */
#pragma once

#include "api/cli/common/cli.h"

enum {
    TABLE_MAX_NAME = 100
};

struct given_table {
    uint32_t number;
    /* For messages: the name if it was given by one, else the number. */
    char label[TABLE_MAX_NAME + 1];
    bool is_named;
    /* The table is yet to be made. */
    bool is_new;
};

struct given_table table_of_number(uint32_t number);
/* Makes messages, the server's too, speak of the table by this name. */
void table_set_name(struct cli *cli, struct given_table *table, const char *name);

/* The name by which it was given, for the server to check that it still has that. Else NULL. */
const char *table_given_name(const struct given_table *table);

/* For a table that must be there. */
bool table_find(struct cli *cli, const char *text, struct given_table *table);
/* A name must be that of a table, but any number will do: a write opens it on first use. */
bool table_resolve(struct cli *cli, const char *text, struct given_table *table);
/* For a target, which may be new. */
bool table_reserve(struct cli *cli, const char *text, struct given_table *table);
/* Says that a new table was made, since its name or number may have been a slip. */
void table_announce(const struct cli *cli, const struct given_table *table);

/* Names and values, until the client's next call. */
bool table_describe(struct cli *cli, const struct given_table *table,
                    struct yakjob_list *description);
/* Into a zeroed schema, which must be finished. */
bool table_columns(struct cli *cli, const struct given_table *table, struct schema *schema);
