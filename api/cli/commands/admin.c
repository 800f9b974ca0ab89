/* Commands for the server. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <zmq.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"

bool run_info(struct cli *cli)
{
    if (cli->count == 1) {
        return tables_print_info(cli);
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
