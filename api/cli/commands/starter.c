/* `yakjob new`: writes a mapper to start from. */
#include <ctype.h>
#include <fcntl.h>

#include "api/cli/commands/commands.h"
#include "api/common/base/text.h"
#include "api/common/records/decoder.h"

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

/* For a file with columns. The blanks are the output's column, and the input's as a string. */
#define C_COUNTER                                                                                  \
    "#include <yakjob/fields.h>\n"                                                                 \
    "\n"                                                                                           \
    "// Rows with the same key become one. Besides sum, there are min, max and mean.\n"            \
    "YAK_COLUMNS(\"%s text key, rows i64 sum\");\n"                                                \
    "\n"                                                                                           \
    "// Runs once for each row. yak_row converts a field to the type of its column.\n"             \
    "int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)\n"          \
    "{\n"                                                                                          \
    "    yak_row(yak_field(%s), 1);\n"                                                             \
    "    return 0;\n"                                                                              \
    "}\n"

#define RUST_COUNTER                                                                               \
    "use yakjob::fields::field;\n"                                                                 \
    "\n"                                                                                           \
    "// Rows with the same key become one. Besides sum, there are min, max and mean.\n"            \
    "yakjob::columns!(\"%s text key, rows i64 sum\");\n"                                           \
    "yakjob::export!(map);\n"                                                                      \
    "\n"                                                                                           \
    "// Runs once for each row. row! converts a field to the type of its column.\n"                \
    "fn map(_key: &[u8], _value: &[u8]) -> yakjob::Result {\n"                                     \
    "    yakjob::row!(field(%s), 1);\n"                                                            \
    "    Ok(())\n"                                                                                 \
    "}\n"

/* The text is UTF-8, and not empty. */
static struct slice first_character(struct slice text)
{
    size_t len = 1;
    while (len < text.len && ((uint8_t)text.data[len] & 0xC0) == 0x80) {
        len++;
    }
    return slice_of(text.data, len);
}

static void append_escape(struct buffer *out, struct slice character, bool is_rust)
{
    uint32_t code =
        (uint8_t)character.data[0] & (character.len > 1 ? 0x7FU >> character.len : 0x7F);
    for (size_t i = 1; i < character.len; i++) {
        code = code << 6 | ((uint8_t)character.data[i] & 0x3F);
    }
    if (is_rust) {
        buffer_printf(out, "\\u{%x}", code);
    }
    for (size_t i = 0; !is_rust && i < character.len; i++) {
        buffer_printf(out, "\\%03o", (uint8_t)character.data[i]);
    }
}

/* A string literal of printable characters, so that it can stand in a comment too. */
static void append_literal(struct buffer *out, struct slice text, bool is_rust)
{
    buffer_append_byte(out, '"');
    while (text.len > 0) {
        struct slice character = first_character(text);
        text = slice_after(text, character.len);
        bool is_trigraph = slice_is(character, "?") && out->data[out->len - 1] == '?' && !is_rust;
        if (is_trigraph || slice_is(character, "\"") || slice_is(character, "\\")) {
            buffer_printf(out, "\\%c", character.data[0]);
        } else if (slice_is(character, text_show_line(character).text)) {
            buffer_append(out, character);
        } else {
            append_escape(out, character, is_rust);
        }
    }
    buffer_append_byte(out, '"');
}

/* The first text column that is not the key, else the first; NULL if no C string names any. */
static const struct column *column_to_count(const struct schema *columns)
{
    const struct column *first = NULL;
    for (size_t i = 0; i < columns->count; i++) {
        const struct column *column = &columns->columns[i];
        if (column->name.len == 0 || strlen(column->name.data) < column->name.len) {
            continue;
        }
        if (column->type == COLUMN_TEXT && column->trait != COLUMN_EMPTY &&
            !column_is_key(column)) {
            return column;
        }
        first = first != NULL ? first : column;
    }
    return first;
}

/* The input's name for it, if YAK_COLUMNS can take that. */
static const char *output_name(const struct column *column)
{
    bool is_word = isalpha((unsigned char)column->name.data[0]) && !slice_is(column->name, "rows");
    for (size_t i = 0; i < column->name.len; i++) {
        is_word &= isalnum((unsigned char)column->name.data[i]) || column->name.data[i] == '_';
    }
    return is_word ? column->name.data : "value";
}

static void write_counter(struct buffer *out, const struct schema *columns,
                          const struct column *counted, bool is_rust)
{
    struct buffer literal = {0};
    append_literal(&literal, counted->name, is_rust);
    buffer_printf(out, "// Counts the rows for each %s. The first rows have these columns:\n//\n",
                  buffer_text(&literal));
    size_t width = strlen("text");
    for (size_t i = 0; i < columns->count; i++) {
        width = MAX(width, strlen(column_show_type(&columns->columns[i]).text));
    }
    for (size_t i = 0; i < columns->count; i++) {
        buffer_printf(out, "//   %-*s  ", (int)width, column_show_type(&columns->columns[i]).text);
        append_literal(out, columns->columns[i].name, is_rust);
        buffer_append_byte(out, '\n');
    }
    buffer_append_byte(out, '\n');
    buffer_printf(out, is_rust ? RUST_COUNTER : C_COUNTER, output_name(counted),
                  buffer_text(&literal));
    buffer_fini(&literal);
}

/* Gives columns of CSV or JSON the types that a load of these records would. */
static void infer_types(struct schema *columns, struct chunk records)
{
    struct schema as_written = {0};
    schema_copy_as_written(&as_written, columns);
    struct decoder decoder;
    decoder_init(&decoder, &as_written);
    for (size_t row = 0; row < records.count; row++) {
        struct error ignored;
        bool ok =
            decoder_try(&decoder, chunk_key(&records, row), chunk_value(&records, row), &ignored);
        for (size_t i = 0; ok && i < columns->count; i++) {
            struct column found = decoder_infer_type(&decoder.cells[i]);
            column_join(&columns->columns[i], &found);
        }
    }
    decoder_fini(&decoder);
    schema_fini(&as_written);
}

/* Of the file's first chunk. */
static bool read_columns(struct cli *cli, const char *path, struct schema *columns)
{
    struct reading reading;
    struct input_file file = {0};
    struct chunk_builder chunk;
    chunk_builder_init(&chunk);
    bool ok = reading_init(&reading, cli) && input_file_open(&file, cli, &path, 1, &reading.spec) &&
              (file.is_typed || input_file_next(&file, &chunk));
    if (ok) {
        input_file_columns(&file, columns);
    }
    if (ok && schema_stores_text(columns)) {
        infer_types(columns, chunk_builder_view(&chunk));
    }
    chunk_builder_fini(&chunk);
    input_file_close(&file);
    reading_fini(&reading);
    return ok;
}

static bool write_starter(struct cli *cli, const char *path, const struct schema *columns)
{
    bool is_rust = text_has_ending(slice_of_text(path), ".rs");
    const struct column *counted = column_to_count(columns);
    struct buffer source = {0};
    if (counted != NULL) {
        write_counter(&source, columns, counted, is_rust);
    } else {
        buffer_append_text(&source, is_rust ? rust_starter : c_starter);
    }
    bool ok = cli_create_file(cli, path, buffer_slice(&source), O_EXCL, 0666);
    buffer_fini(&source);
    return ok;
}

static bool has_reading_options(const struct cli *cli)
{
    bool has = false;
    for (enum option_id id = OPT_FORMAT; id <= OPT_ROW_NUMBERS; id++) {
        has |= cli->option[id] != NULL;
    }
    return has;
}

bool run_new(struct cli *cli)
{
    const char *data = cli->option[OPT_INPUT];
    if (cli->values[OPT_INPUT].count > 1) {
        return cli_fail(cli, EXIT_USAGE, "new takes one --input");
    }
    if (data == NULL && (cli->count == 0 || has_reading_options(cli))) {
        return cli_fail(cli, EXIT_USAGE,
                        "usage: yakjob new FILE, or yakjob new [FILE] --input DATA");
    }
    const char *path = cli->count > 0 ? cli->arguments[0] : "mapper.c";
    struct slice name = slice_of_text(path);
    if (!text_has_ending(name, ".rs") && !text_has_ending(name, ".c") &&
        !text_has_ending(name, ".cpp")) {
        return cli_fail(cli, EXIT_USAGE, "the file's name must end in .c, .cpp or .rs");
    }
    struct schema columns = {0};
    bool ok =
        (data == NULL || read_columns(cli, data, &columns)) && write_starter(cli, path, &columns);
    schema_fini(&columns);
    if (ok) {
        cli_say(cli, "wrote %s; try it with: yakjob run %s --input %s%s", path, path,
                data != NULL ? data : "SOME_FILE",
                has_reading_options(cli) ? ", and the same options" : "");
    }
    return ok;
}
