/* `yakjob new`: writes a mapper to start from. */
#include <fcntl.h>

#include "api/base/text.h"
#include "api/cli/commands/commands.h"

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
