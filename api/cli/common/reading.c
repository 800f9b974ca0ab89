#include "api/cli/common/reading.h"

#include "api/cli/common/progress.h"

static bool parse_delimiter(struct cli *cli, char *delimiter)
{
    const char *text = cli->option[OPT_DELIMITER];
    if (text == NULL) {
        return true;
    }
    text = strcmp(text, "tab") == 0 || strcmp(text, "\\t") == 0 ? "\t" : text;
    *delimiter = text[0];
    return (strlen(text) == 1 && strchr("\"\r\n", text[0]) == NULL) ||
           cli_fail(cli, EXIT_USAGE,
                    "the delimiter must be one ASCII character other than a quote, or `tab`");
}

/* The last would win, though a user may mean a key of two columns, or one option for each file. */
static bool check_once(struct cli *cli, enum option_id id)
{
    return cli->values[id].count <= 1 ||
           cli_fail(cli, EXIT_USAGE, "--%s is for all inputs, and can be given only once%s",
                    cli_options[id].name,
                    id == OPT_KEY ? "; put commas between the columns of a key" : "");
}

static bool check_exclusive(struct cli *cli, enum option_id one, enum option_id other)
{
    return cli->option[one] == NULL || cli->option[other] == NULL ||
           cli_fail(cli, EXIT_USAGE, "give --%s or --%s, not both", cli_options[one].name,
                    cli_options[other].name);
}

static bool parse_totals(struct cli *cli, enum import_totals *totals)
{
    const char *way = cli->option[OPT_TOTALS];
    if (way == NULL) {
        return true;
    }
    *totals = strcmp(way, "skip") == 0 ? IMPORT_TOTALS_SKIP : IMPORT_TOTALS_KEEP;
    return *totals == IMPORT_TOTALS_SKIP || strcmp(way, "keep") == 0 ||
           cli_fail(cli, EXIT_USAGE, "--totals must be skip or keep");
}

static bool parse_notation(struct cli *cli, struct notation *notation)
{
    const char *thousands = cli->option[OPT_THOUSANDS];
    notation->has_decimal_comma = cli->option[OPT_DECIMAL_COMMA] != NULL;
    if (cli->option[OPT_DAY_FIRST] != NULL || cli->option[OPT_MONTH_FIRST] != NULL) {
        notation->date_order = cli->option[OPT_DAY_FIRST] ? DATE_DAY_FIRST : DATE_MONTH_FIRST;
    }
    if (thousands == NULL) {
        return true;
    }
    notation->thousands = slice_of_text(strcmp(thousands, "space") == 0 ? " " : thousands);
    if (notation->thousands.len != 1 || strchr(",.'_ ", notation->thousands.data[0]) == NULL) {
        return cli_fail(cli, EXIT_USAGE, "--thousands must be one of , . ' _ or `space`");
    }
    if (thousands[0] == ',' && notation->has_decimal_comma) {
        return cli_fail(cli, EXIT_USAGE, "a comma cannot separate both thousands and decimals");
    }
    notation->has_decimal_comma |= thousands[0] == '.';
    return true;
}

static bool parse_conversion(struct reading *reading, struct cli *cli)
{
    struct conversion *conversion = &reading->conversion;
    conversion->nulls = &cli->values[OPT_NULL];
    conversion->only = &cli->values[OPT_CONVERT];
    conversion->as_is = &cli->values[OPT_AS_IS];
    if (!parse_notation(cli, &conversion->notation)) {
        return false;
    }
    if (notation_is_set(&conversion->notation) || conversion->nulls->count > 0) {
        reading->spec.conversion = conversion;
        return true;
    }
    return conversion->only->count + conversion->as_is->count == 0 ||
           cli_fail(cli, EXIT_USAGE,
                    "--convert and --as-is need --decimal-comma, --thousands, --day-first, "
                    "--month-first or --null");
}

bool reading_init(struct reading *reading, struct cli *cli)
{
    *reading = (struct reading){0};
    struct import_spec *spec = &reading->spec;
    *spec = (struct import_spec){
        .is_format_stated = cli->option[OPT_FORMAT] != NULL,
        .encoding = cli->option[OPT_ENCODING],
        .key = cli->option[OPT_KEY],
        .value = cli->option[OPT_VALUE],
        .numbers_rows = cli->option[OPT_ROW_NUMBERS] != NULL,
        .skips_lines = cli->option[OPT_SKIP_LINES] != NULL,
        .has_header = cli->option[OPT_HEADER] != NULL,
        .no_header = cli->option[OPT_NO_HEADER] != NULL,
        .has_units_row = cli->option[OPT_UNITS_ROW] != NULL,
        .no_quotes = cli->option[OPT_NO_QUOTES] != NULL,
        .backslashes = cli->option[OPT_BACKSLASHES] != NULL,
        .short_rows = cli->option[OPT_SHORT_ROWS] != NULL,
        .keeps_empty_rows = cli->option[OPT_KEEP_EMPTY_ROWS] != NULL,
        .note = progress_note,
        .interrupt = &cli_interrupted,
    };
    return check_exclusive(cli, OPT_KEY, OPT_ROW_NUMBERS) &&
           check_exclusive(cli, OPT_HEADER, OPT_NO_HEADER) &&
           check_exclusive(cli, OPT_UNITS_ROW, OPT_NO_HEADER) &&
           check_exclusive(cli, OPT_DAY_FIRST, OPT_MONTH_FIRST) && check_once(cli, OPT_KEY) &&
           check_once(cli, OPT_VALUE) && cli_format(cli, "", &spec->format) &&
           parse_delimiter(cli, &spec->delimiter) && parse_totals(cli, &spec->totals) &&
           cli_option_number(cli, OPT_SKIP_LINES, INT64_MAX, &spec->lines_to_skip) &&
           cli_option_number(cli, OPT_SKIP_LAST, INT64_MAX, &spec->last_to_skip) &&
           parse_conversion(reading, cli);
}

void reading_fini(struct reading *reading)
{
    slice_list_fini(&reading->conversion.found);
}

static bool check_found(const struct reading *reading, struct cli *cli, enum option_id option)
{
    const struct slice_list *found = &reading->conversion.found;
    for (size_t i = 0; i < cli->values[option].count; i++) {
        struct slice name = cli->values[option].items[i];
        size_t at = 0;
        while (at < found->count && !slice_equal(found->items[at], name)) {
            at++;
        }
        if (at == found->count) {
            return cli_fail(cli, EXIT_FAILED, "no file has the column \"%s\" that --%s names",
                            name.data, cli_options[option].name);
        }
    }
    return true;
}

bool reading_check(const struct reading *reading, struct cli *cli)
{
    if (reading->spec.conversion != NULL && !reading->conversion.is_used) {
        return cli_fail(cli, EXIT_FAILED,
                        "no file is read as CSV, TSV or JSON, so no cell can be converted; give "
                        "--format, or drop the option");
    }
    return check_found(reading, cli, OPT_CONVERT) && check_found(reading, cli, OPT_AS_IS);
}
