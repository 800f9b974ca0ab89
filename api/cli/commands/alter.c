/* Changes a table's columns. The server reads the changes. */
#include "api/cli/commands/commands.h"

bool run_alter(struct cli *cli)
{
    static const enum option_id kinds[] = {OPT_LAYOUT, OPT_ADD, OPT_DROP, OPT_RENAME, OPT_TYPE};
    struct cli_list changes = {0};
    for (size_t k = 0; k < COUNT_OF(kinds); k++) {
        const struct slice_list *values = &cli->values[kinds[k]];
        for (size_t i = 0; i < values->count; i++) {
            cli_list_add_option(&changes, cli_options[kinds[k]].name, values->items[i].data);
        }
    }
    struct given_table table;
    uint64_t apid;
    bool ok = (changes.list.count > 0 ||
               cli_fail(cli, EXIT_USAGE,
                        "say what to change: --add, --drop, --rename, --type or --layout")) &&
              table_find(cli, cli->arguments[0], &table);
    cli_list_add_option(&changes, "target-name", ok ? table_given_name(&table) : NULL);
    ok = ok && cli_defer_interrupt(cli) &&
         cli_check_deferred(cli,
                            yakjob_start_alter(cli->client, table.number, &changes.list, &apid)) &&
         jobs_conclude(cli, apid);
    cli_list_fini(&changes);
    return ok;
}
