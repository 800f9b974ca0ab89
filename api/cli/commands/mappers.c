/* Commands that write, compile and store mappers. */
#include <fcntl.h>
#include <stdio.h>
#include <time.h>

#include "api/base/text.h"
#include "api/cli/commands/commands.h"
#include "api/cli/common/print.h"

static const char c_starter[] =
    "/* Counts how often each line occurs. Try it: yakjob run THIS_FILE --input SOME_FILE */\n"
    "#include <yakjob/mapper.h>\n"
    "\n"
    "/* What is emitted for one key is added up. Without this line, the last value wins. */\n"
    "YAK_MERGE(\"INT64ADD\");\n"
    "\n"
    "/* Runs once for each record. Neither key nor value ends with a NUL. */\n"
    "int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)\n"
    "{\n"
    "    if (value_len == 0) {\n"
    "        yak_count(\"empty\", 1);\n"
    "        return 0;\n"
    "    }\n"
    "    yak_emit_i64(value, value_len, 1);\n"
    "    return 0;\n"
    "}\n";

static const char rust_starter[] =
    "// Counts how often each line occurs. Try it: yakjob run THIS_FILE --input SOME_FILE\n"
    "\n"
    "// What is emitted for one key is added up. Without this line, the last value wins.\n"
    "yakjob::merge!(\"INT64ADD\");\n"
    "// The callbacks: map, and any of init, combine, reduce and finish.\n"
    "yakjob::export!(map);\n"
    "\n"
    "// Runs once for each record. An error or a panic makes the record a bad one.\n"
    "fn map(_key: &[u8], value: &[u8]) -> yakjob::Result {\n"
    "    if value.is_empty() {\n"
    "        yakjob::count(\"empty\", 1);\n"
    "        return Ok(());\n"
    "    }\n"
    "    yakjob::emit_i64(value, 1);\n"
    "    Ok(())\n"
    "}\n";

bool run_new(struct cli *cli)
{
    const char *path = cli->arguments[0];
    struct slice name = slice_of_text(path);
    bool is_rust = text_has_ending(name, ".rs");
    if (!is_rust && !text_has_ending(name, ".c") && !text_has_ending(name, ".cpp")) {
        return cli_fail(cli, EXIT_USAGE, "the file's name must end in .c, .cpp or .rs");
    }
    if (!cli_create_file(cli, path, slice_of_text(is_rust ? rust_starter : c_starter), O_EXCL,
                         0666)) {
        return false;
    }
    cli_say(cli, "wrote %s; try it with: yakjob run %s --input SOME_FILE", path, path);
    return true;
}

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
