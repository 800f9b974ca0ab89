#include "api/cli/output/destination.h"

static void start_from_name(const char *path, struct destination *destination)
{
    struct slice name = slice_of_text(path);
    *destination = (struct destination){.path = path,
                                        .format = format_of_path(path),
                                        .compression = codec_of_path(&name),
                                        .page_codec = PARQUET_SNAPPY};
}

static bool check_format(struct cli *cli, const char *path)
{
    const char *ending = format_foreign_ending(path);
    return ending == NULL ||
           cli_fail(cli, EXIT_USAGE,
                    "%s files cannot be written; use .parquet, .arrow, .csv, .tsv, .jsonl or .ydf",
                    ending);
}

static bool check_compression(struct cli *cli, const char *path)
{
    const char *ending = format_foreign_compression(path);
    return ending == NULL ||
           cli_fail(cli, EXIT_USAGE, "%s files cannot be written; use .gz, .xz or .zst", ending);
}

/* Readers could not seek in it. */
static bool check_not_packed_parquet(struct cli *cli, const struct destination *destination)
{
    return destination->format != FORMAT_PARQUET || destination->compression == CODEC_NONE ||
           cli_fail(cli, EXIT_USAGE,
                    "compressed Parquet files cannot be written, as it is their pages that are "
                    "compressed; end the name with .parquet");
}

static bool check_binary(struct cli *cli, const struct destination *destination)
{
    return cli->option[OPT_BINARY] == NULL || format_is_typed(destination->format) ||
           cli_fail(cli, EXIT_USAGE, "--binary is for Parquet and Arrow");
}

/* Parquet compresses its pages. */
static bool choose_compression(struct cli *cli, struct destination *destination)
{
    static const enum parquet_codec page_codecs[CODECS] = {[CODEC_GZIP] = PARQUET_GZIP,
                                                           [CODEC_ZSTD] = PARQUET_ZSTD};
    const char *name = cli->option[OPT_COMPRESS];
    if (name == NULL) {
        return check_compression(cli, destination->path);
    }
    enum codec_kind kind = codec_of_name(name);
    if (destination->format != FORMAT_PARQUET) {
        destination->compression = kind;
        return kind != CODECS ||
               cli_fail(cli, EXIT_USAGE, "--compress must be gzip, xz, zstd or none");
    }
    if (strcmp(name, "snappy") == 0) {
        return true;
    }
    if (kind == CODECS || kind == CODEC_XZ) {
        return cli_fail(cli, EXIT_USAGE,
                        "for Parquet, --compress must be snappy, gzip, zstd or none");
    }
    destination->page_codec = page_codecs[kind];
    return true;
}

bool destination_of_dump(struct cli *cli, const char *path, struct destination *destination)
{
    start_from_name(path, destination);
    destination->is_dump = true;
    enum format *format = &destination->format;
    if (!cli_format(cli, path, format) || (*format == FORMAT_UNKNOWN && !check_format(cli, path)) ||
        !choose_compression(cli, destination) || !check_binary(cli, destination) ||
        !check_not_packed_parquet(cli, destination)) {
        return false;
    }
    bool for_spreadsheet = cli->option[OPT_SPREADSHEET] != NULL;
    if (*format == FORMAT_UNKNOWN) {
        *format = for_spreadsheet ? FORMAT_CSV : FORMAT_JSONL;
        if (strcmp(path, "-") != 0) {
            cli_say(cli, "the file's name tells no format, so it gets %s; see --format",
                    for_spreadsheet ? "CSV" : "JSON Lines");
        }
    }
    return !for_spreadsheet || *format == FORMAT_CSV || *format == FORMAT_TSV ||
           cli_fail(cli, EXIT_USAGE, "--spreadsheet is for CSV and TSV");
}

bool destination_of_result(struct cli *cli, struct destination *destination)
{
    const char *path = cli->option[OPT_OUTPUT] != NULL ? cli->option[OPT_OUTPUT] : "-";
    start_from_name(path, destination);
    if (destination->format == FORMAT_UNKNOWN && cli->option[OPT_JSON] != NULL) {
        destination->format = FORMAT_JSONL;
    }
    return check_format(cli, path) && check_compression(cli, path) &&
           check_binary(cli, destination) && check_not_packed_parquet(cli, destination) &&
           cli_option_number(cli, OPT_TOP, INT64_MAX, &destination->limit) &&
           (cli->option[OPT_TOP] == NULL || destination->limit > 0 ||
            cli_fail(cli, EXIT_USAGE, "--top must be at least 1"));
}
