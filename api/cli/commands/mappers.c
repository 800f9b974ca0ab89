/* Commands that compile and store mappers. */
#include <fcntl.h>
#include <stdio.h>
#include <time.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"
#include "api/common/base/text.h"

bool mappers_compile(struct cli *cli, const char *path, struct yakjob_bytes *code)
{
    const struct slice_list *given = &cli->values[OPT_CFLAG];
    const char **flags = (const char **)memory_new(given->count + 1, sizeof *flags);
    for (size_t i = 0; i < given->count; i++) {
        flags[i] = given->items[i].data;
    }
    /* Once connected, the library picks a clang that the server can follow. */
    const char *software;
    uint64_t features;
    bool ok = (cli->command->run == run_compile ||
               cli_check(cli, yakjob_server_info(cli->client, &software, &features))) &&
              cli_check(cli, yakjob_compile(cli->client, path, flags, code));
    free((void *)flags);
    return ok;
}

bool run_compile(struct cli *cli)
{
    struct yakjob_bytes code;
    if (!text_has_ending(slice_of_text(cli->arguments[1]), ".bc")) {
        return cli_fail(cli, EXIT_USAGE, "the bitcode's name must end in .bc");
    }
    return mappers_compile(cli, cli->arguments[0], &code) &&
           cli_create_file(cli, cli->arguments[1], cli_slice(code), O_TRUNC, 0666);
}

bool run_save(struct cli *cli)
{
    struct yakjob_bytes code;
    return mappers_compile(cli, cli->arguments[1], &code) &&
           cli_check(cli, yakjob_save_mapper(cli->client, cli->arguments[0], code));
}

bool run_mappers(struct cli *cli)
{
    struct yakjob_list list;
    if (!cli_check(cli, yakjob_list_mappers(cli->client, &list))) {
        return false;
    }
    for (const struct yakjob_bytes *at = list.items; at + 3 <= list.items + list.count; at += 3) {
        if (cli->option[OPT_JSON] != NULL) {
            struct yakjob_bytes fields[] = {yakjob_text("name"),     at[0],
                                            yakjob_text("size"),     at[1],
                                            yakjob_text("saved_ms"), at[2]};
            print_fields(cli, &(struct yakjob_list){fields, COUNT_OF(fields)});
            continue;
        }
        time_t saved = strtoll(at[2].data, NULL, 10) / 1000;
        char date[32];
        strftime(date, sizeof date, "%F %R", localtime_r(&saved, &(struct tm){0}));
        printf("%s\t%s bytes\t%s\n", (const char *)at[0].data, (const char *)at[1].data, date);
    }
    return true;
}

bool run_forget(struct cli *cli)
{
    return cli_check(cli, yakjob_delete_mapper(cli->client, cli->arguments[0]));
}
