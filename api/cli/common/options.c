#include "api/cli/common/options.h"

#include <stddef.h>

/* clang-format off */
const struct option_info cli_options[OPTIONS] = {
    [OPT_SERVER] = {"server", 's', "ENDPOINT",
                    "The server; else $YAKJOB_SERVER, else this machine"},
    [OPT_KEY_FILE] = {"key-file", 0, "FILE", "This client's secret key; else $YAKJOB_KEY"},
    [OPT_SERVER_KEY] = {"server-key", 0, "KEY",
                        "The server's public key or its file; else $YAKJOB_SERVER_KEY"},
    [OPT_TIMEOUT] = {"timeout", 0, "SECONDS", "How long to wait for an answer (60)"},
    [OPT_JSON] = {"json", 0, NULL, "Print JSON, one value a line"},
    [OPT_QUIET] = {"quiet", 'q', NULL, "Show no progress and no summary"},
    [OPT_HELP] = {"help", 'h', NULL, "Show this help"},

    [OPT_KEYS] = {"keys", 0, "FORM", "How keys are written: text, escaped, hex, u64, i64 or f64"},
    [OPT_VALUES] = {"values", 0, "FORM", "The same for values; numbers, in a numeric table"},
    [OPT_START] = {"start", 0, "KEY", "The first key"},
    [OPT_END] = {"end", 0, "KEY", "The key after the last"},
    [OPT_LIMIT] = {"limit", 'n', "N", "At most this many"},
    [OPT_PREFIX] = {"prefix", 0, "TEXT", "Only keys that start with this"},
    [OPT_KEY_FILTER] = {"key-filter", 0, "TEXT", "Only keys that contain this"},
    [OPT_VALUE_FILTER] = {"value-filter", 0, "TEXT", "Only values that contain this"},
    [OPT_KEYS_ONLY] = {"keys-only", 0, NULL, "Leave the values out"},
    [OPT_REVERSE] = {"reverse", 'r', NULL, "From the last key to the first"},

    [OPT_SYNC] = {"sync", 0, NULL, "Return only once the write is on disk"},
    [OPT_ALL] = {"all", 0, NULL, "Delete every record, if no range is given"},
    [OPT_EXPECT] = {"expect", 0, "VALUE",
                    "The value that the key must have; else it must be absent"},
    [OPT_DELETE] = {"delete", 0, NULL, "Delete the key instead of giving it a value"},
    [OPT_CLEAR] = {"clear", 0, NULL, "Delete the range in the target, in the same step"},
    [OPT_DETACH] = {"detach", 'd', NULL, "Print the job's APID and leave it running"},
    [OPT_REPLACE] = {"replace", 0, NULL, "The result becomes the table's whole content"},

    [OPT_FORMAT] = {"format", 'f', "NAME",
                    "lines, csv, tsv, jsonl or ydf; else by the file's name"},
    [OPT_KEY] = {"key", 'k', "COLUMN", "The key's column, by name or number; else row numbers"},
    [OPT_VALUE] = {"value", 0, "COLUMN", "The value's column; else the whole row"},
    [OPT_DELIMITER] = {"delimiter", 0, "CHAR", "What separates cells; else it is found out"},
    [OPT_ENCODING] = {"encoding", 0, "NAME", "The file's encoding, if it is not UTF-8 or UTF-16"},
    [OPT_NO_HEADER] = {"no-header", 0, NULL, "The first row is data"},
    [OPT_NO_QUOTES] = {"no-quotes", 0, NULL, "Quotes are ordinary text"},
    [OPT_DUPLICATES] = {"duplicates", 0, "WAY",
                        "refuse a key that occurs twice (default), or merge"},
    [OPT_APPEND] = {"append", 0, NULL, "Number the rows on from the table's last"},
    [OPT_MERGE] = {"merge", 0, "OPERATOR", "The table's merge operator, if it is new"},
    [OPT_COMPRESS] = {"compress", 0, "NAME", "gzip, xz, zstd or none; else by the file's name"},
    [OPT_SPREADSHEET] = {"spreadsheet", 0, NULL, "Write CSV in which no cell runs as a formula"},

    [OPT_INPUT] = {"input", 'i', "FILE",
                   "Run over this file in a private server; print the result"},
    [OPT_OUTPUT] = {"output", 'o', "FILE", "Write to this file"},
    [OPT_WORKERS] = {"workers", 'w', "N", "Worker processes; else one a core"},
    [OPT_PARAM] = {"param", 'p', "NAME=VALUE", "A parameter for yak_param, or a yak.* option"},
    [OPT_LOOKUP] = {"lookup", 0, "TABLES", "Tables that yak_lookup may read, with commas between"},
    [OPT_MAX_BAD] = {"max-bad-records", 0, "N", "How many bad records to skip (0)"},
    [OPT_CFLAG] = {"cflag", 0, "FLAG", "A flag for the mapper's compiler"},
    [OPT_TO] = {"to", 0, "ENDPOINT", "Have the server send the chunks to this PULL socket"},
    [OPT_BEFORE] = {"before", 0, "APID", "Page through older jobs"},
};
/* clang-format on */
