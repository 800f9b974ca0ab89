/* Every option of every command. The commands say which they take. */
#pragma once

enum option_id {
    /* For all commands. */
    OPT_SERVER,
    OPT_KEY_FILE,
    OPT_SERVER_KEY,
    OPT_TIMEOUT,
    OPT_JSON,
    OPT_QUIET,
    OPT_HELP,
    COMMON_OPTIONS,

    OPT_KEYS = COMMON_OPTIONS,
    OPT_VALUES,
    OPT_START,
    OPT_END,
    OPT_LIMIT,
    OPT_PREFIX,
    OPT_KEY_FILTER,
    OPT_VALUE_FILTER,
    OPT_KEYS_ONLY,
    OPT_REVERSE,
    OPT_SELECT,
    OPT_WHERE,
    OPT_COLUMNS,
    OPT_RAW,
    OPT_SYNC,
    OPT_ALL,
    OPT_EXPECT,
    OPT_DELETE,
    OPT_CLEAR,
    OPT_DETACH,
    OPT_REPLACE,
    OPT_KEEP_NEWER,
    OPT_RESTART,
    OPT_FORMAT,
    OPT_KEY,
    OPT_VALUE,
    OPT_DELIMITER,
    OPT_ENCODING,
    OPT_SKIP_LINES,
    OPT_SKIP_LAST,
    OPT_HEADER,
    OPT_NO_HEADER,
    OPT_UNITS_ROW,
    OPT_NO_QUOTES,
    OPT_BACKSLASHES,
    OPT_SHORT_ROWS,
    OPT_KEEP_EMPTY_ROWS,
    OPT_TOTALS,
    OPT_DECIMAL_COMMA,
    OPT_THOUSANDS,
    OPT_DAY_FIRST,
    OPT_MONTH_FIRST,
    OPT_NULL,
    OPT_CONVERT,
    OPT_AS_IS,
    OPT_ROW_NUMBERS,
    OPT_DUPLICATES,
    OPT_APPEND,
    OPT_MERGE,
    OPT_COMPRESS,
    OPT_SPREADSHEET,
    OPT_BINARY,
    OPT_INPUT,
    OPT_OUTPUT,
    OPT_TOP,
    OPT_WORKERS,
    OPT_PARAM,
    OPT_LOOKUP,
    OPT_MAX_BAD,
    OPT_CFLAG,
    OPT_TO,
    OPT_BEFORE,
    OPT_LAYOUT,
    OPT_ADD,
    OPT_DROP,
    OPT_RENAME,
    OPT_TYPE,
    OPT_OUTCOME,
    OPT_TABLE,
    OPT_MAPPER,
    OPT_SINCE,
    OPT_UNTIL,
    OPTIONS,
};

/* A bit for each option. */
typedef unsigned __int128 option_set;
#define OPTION_BIT(name) ((option_set)1 << OPT_##name)
_Static_assert(OPTIONS <= 8 * sizeof(option_set), "every option needs a bit");

struct option_info {
    const char *name;
    /* 0 if it has no short form. */
    char letter;
    /* NULL for a switch. */
    const char *placeholder;
    const char *help;
};

extern const struct option_info cli_options[OPTIONS];
