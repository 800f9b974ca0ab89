/* Commands for the server and for whole tables. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <zmq.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"

bool run_info(struct cli *cli)
{
    if (cli->count == 1) {
        uint32_t table;
        struct yakjob_list info;
        if (!cli_table(cli, cli->arguments[0], &table) ||
            !cli_check(cli, yakjob_table_info(cli->client, table, &info))) {
            return false;
        }
        print_fields(cli, &info);
        return true;
    }
    const char *software;
    uint64_t features;
    if (!cli_check(cli, yakjob_server_info(cli->client, &software, &features))) {
        return false;
    }
    char bits[24];
    snprintf(bits, sizeof bits, "0x%" PRIx64, features);
    struct yakjob_bytes fields[] = {yakjob_text("software"), yakjob_text(software),
                                    yakjob_text("features"), yakjob_text(bits)};
    print_fields(cli, &(struct yakjob_list){fields, COUNT_OF(fields)});
    return true;
}

static bool print_table(struct cli *cli, uint32_t table)
{
    struct yakjob_list info;
    if (!cli_check(cli, yakjob_table_info(cli->client, table, &info))) {
        return false;
    }
    const char *size = yakjob_list_find(&info, "FileSize");
    const char *merge = yakjob_list_find(&info, "MergeOperator");
    if (cli->option[OPT_JSON] != NULL || size == NULL || merge == NULL) {
        print_fields(cli, &info);
    } else {
        printf("%10" PRIu32 "  %9s  %s\n", table, amount_of(strtod(size, NULL)).text, merge);
    }
    return true;
}

bool run_tables(struct cli *cli)
{
    const uint32_t *tables;
    size_t count;
    if (!cli_check(cli, yakjob_list_tables(cli->client, &tables, &count))) {
        return false;
    }
    uint32_t *kept = (uint32_t *)memory_copy(slice_of(tables, count * sizeof *tables));
    if (cli->option[OPT_JSON] == NULL) {
        printf("%10s  %9s  %s\n", "TABLE", "BYTES", "OPERATOR");
    }
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        ok = print_table(cli, kept[i]);
    }
    free(kept);
    return ok;
}

bool run_open(struct cli *cli)
{
    uint32_t table;
    struct cli_list options = {0};
    bool ok = cli_table(cli, cli->arguments[0], &table);
    for (size_t i = 1; ok && i < cli->count; i++) {
        ok = cli_list_add_pair(cli, &options, cli->arguments[i]);
    }
    ok = ok && cli_check(cli, yakjob_open_table(cli->client, table, &options.list));
    cli_list_fini(&options);
    return ok;
}

bool run_close(struct cli *cli)
{
    uint32_t table;
    return cli_table(cli, cli->arguments[0], &table) &&
           cli_check(cli, yakjob_close_table(cli->client, table));
}

bool run_compact(struct cli *cli)
{
    uint32_t table;
    struct yakjob_range range;
    return cli_table_and_range(cli, &table, &range) &&
           cli_check(cli, yakjob_compact(cli->client, table, &range));
}

bool run_truncate(struct cli *cli)
{
    uint32_t table;
    return cli_table(cli, cli->arguments[0], &table) &&
           cli_check(cli, yakjob_truncate(cli->client, table));
}

bool run_backup(struct cli *cli)
{
    const char *folder;
    if (!cli_check(cli, yakjob_backup(cli->client, cli->arguments[0], &folder))) {
        return false;
    }
    print_result(cli, "folder", "%s", folder);
    return true;
}

bool run_stop(struct cli *cli)
{
    return cli_check(cli, yakjob_stop_server(cli->client));
}

bool run_keygen(struct cli *cli)
{
    char secret[42];
    char public_key[42];
    if (zmq_curve_keypair(public_key, secret) != 0) {
        return cli_fail(cli, EXIT_FAILED, "this libzmq was built without CURVE");
    }
    const char *path = cli->arguments[0];
    char *public_path = memory_format("%s.pub", path);
    secret[40] = public_key[40] = '\n';
    bool ok = cli_create_file(cli, path, slice_of(secret, 41), O_EXCL, 0600) &&
              cli_create_file(cli, public_path, slice_of(public_key, 41), O_TRUNC, 0644);
    free(public_path);
    if (ok) {
        print_result(cli, "public_key", "%.40s", public_key);
    }
    return ok;
}
