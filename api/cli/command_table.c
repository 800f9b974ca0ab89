#include "api/cli/command_table.h"

#include "api/cli/commands/commands.h"
#include "api/cli/help.h"

#define O OPTION_BIT
#define FORMS (O(KEYS) | O(VALUES))
#define BOUNDS (O(START) | O(END) | O(KEYS))
#define RANGE (BOUNDS | O(LIMIT))
#define FILTERS (O(PREFIX) | O(KEY_FILTER) | O(VALUE_FILTER))
#define VIEW (O(COLUMNS) | O(RAW))
#define QUERY (O(SELECT) | O(WHERE))
#define CONVERSION                                                                                 \
    (O(DECIMAL_COMMA) | O(THOUSANDS) | O(DAY_FIRST) | O(MONTH_FIRST) | O(NULL) | O(CONVERT) |      \
     O(AS_IS))
#define COMMIT (O(REPLACE) | O(APPEND) | O(KEEP_NEWER))
#define RESULT (VIEW | O(VALUES) | O(OUTPUT) | O(BINARY) | O(TOP))
#define READING                                                                                    \
    (O(FORMAT) | O(KEY) | O(VALUE) | O(DELIMITER) | O(ENCODING) | O(NO_HEADER) | O(NO_QUOTES) |    \
     O(BACKSLASHES) | O(SHORT_ROWS) | O(KEEP_EMPTY_ROWS) | O(ROW_NUMBERS) | O(DUPLICATES) |        \
     O(SKIP_LINES) | O(SKIP_LAST) | O(HEADER) | O(UNITS_ROW) | O(TOTALS) | CONVERSION)

const option_set reading_options = READING;
const option_set result_options = RESULT;

/* clang-format off */
const struct command commands[] = {
    {"run", run_mapper, "MAPPER [INPUT[,INPUT]... [OUTPUT]]", 1, 3,
     RANGE | READING | RESULT | O(INPUT) | O(WORKERS) | O(PARAM) | O(LOOKUP) | O(MAX_BAD) |
         O(CFLAG) | COMMIT | O(RESTART) | O(DETACH),
     "Run a mapper (.c, .cpp, .rs, .bc, .ll or a saved name) over tables or files",
     "run wordcount.c --input book.txt\nrun average.c flights --top 10\n"
     "run mapper.c --input flights.csv --lookup airports.csv:iata --top 10\n"
     "run grep.c book hits --param pattern=yak --replace\nrun join.c orders,customers joined\n"
     "run wordcount.c chapter2 counts --append\nrun migrate.c users users --keep-newer\n"},
    {"rerun", run_rerun, "APID", 1, 1, COMMIT | RESULT | O(DETACH),
     "Run a map or copy job again, over its tables as they are now", "rerun 12 --replace\n"},
    {"new", run_new, "[FILE]", 0, 1, (READING & ~O(DUPLICATES)) | O(INPUT),
     "Write a starter mapper (.c, .cpp or .rs); with --input, for that file's columns",
     "new mapper.c\nnew mapper.rs --input flights.csv\nnew --input events.jsonl\n"},
    {"compile", run_compile, "SOURCE BITCODE", 2, 2, O(CFLAG),
     "Compile a mapper to bitcode", "compile mapper.c mapper.bc\n"},
    {"save", run_save, "NAME MAPPER", 2, 2, O(CFLAG),
     "Store a mapper on the server", "save words wordcount.c\nrun words 1 2\n"},
    {"mappers", run_mappers, "", 0, 0, 0, "List the stored mappers", "mappers\n"},
    {"forget", run_forget, "NAME", 1, 1, 0, "Delete a stored mapper", "forget words\n"},

    {"jobs", run_jobs, "[APID]", 0, 1,
     O(LIMIT) | O(BEFORE) | O(TYPE) | O(OUTCOME) | O(TABLE) | O(MAPPER) | O(SINCE) | O(UNTIL),
     "List jobs, or show one job's parameters and statistics",
     "jobs\njobs 12 --json\njobs --type map --table flights --since 2h\n"
     "jobs --before 100 -n 20\n"},
    {"wait", run_wait, "APID", 1, 1, 0, "Follow a job to its end", "wait 12\n"},
    {"log", run_log, "APID", 1, 1, 0, "Print a job's log and its bad records", "log 12\n"},
    {"cancel", run_cancel, "APID...", 1, ANY_NUMBER, 0, "Cancel jobs", "cancel 12\n"},

    {"load", run_load, "TABLE [FILE]...", 1, ANY_NUMBER,
     READING | FORMS | O(REPLACE) | O(APPEND) | O(MERGE),
     "Load files, folders, archives or standard input into a table, all or nothing",
     "load book book.txt.gz\nload users users.csv --key id\n"
     "load events 2024/ late.zip --key user.id\nload trips trips.parquet --key vendor,pickup\n"
     "load 3 --format jsonl --replace < events\n"},
    {"dump", run_dump, "TABLE [FILE]", 1, 2,
     RANGE | FILTERS | QUERY | VIEW | O(VALUES) | O(FORMAT) | O(COMPRESS) | O(SPREADSHEET) |
         O(BINARY),
     "Write a snapshot of a table to a file or standard output",
     "dump flights flights.parquet\ndump 1 table.ydf.zst\ndump 2 report.csv --spreadsheet\n"
     "dump flights late.csv --select origin,delay --where 'delay > 60'\n"},
    {"copy", run_copy, "SOURCE TARGET", 2, 2, RANGE | COMMIT | O(CLEAR) | O(RESTART) | O(DETACH),
     "Copy a range to another table, all or nothing",
     "copy 1 2 --start a --end n\ncopy counts spare --replace\ncopy today total --append\n"},
    {"push", run_push, "TABLE", 1, 1, RANGE | FILTERS | O(TO),
     "Start a job that shares a table out among consumers; print its APID", "push 1\n"},
    {"consume", run_consume, "APID", 1, 1, FORMS | VIEW,
     "Print this consumer's share of a push job", "consume 12\n"},

    {"get", run_get, "TABLE KEY...", 2, ANY_NUMBER, FORMS | VIEW | O(NULL),
     "Print the rows or values of keys", "get 2 yak\nget 1 17 --keys u64\nget 1 '\\x00\\xff'\n"},
    {"exists", run_exists, "TABLE KEY...", 2, ANY_NUMBER, O(KEYS) | O(NULL),
     "Say whether keys are there", "exists 2 yak\n"},
    {"scan", run_scan, "TABLE", 1, 1,
     RANGE | FILTERS | QUERY | VIEW | O(VALUES) | O(KEYS_ONLY) | O(REVERSE),
     "Print records in key order",
     "scan 2 --prefix yak\nscan 1 --keys u64 --reverse -n 10\n"
     "scan orders --select id,amount --where \"customer = 'ann' and amount > 5\"\n"},
    {"count", run_count, "TABLE", 1, 1, BOUNDS | FILTERS, "Count records", "count 2 --prefix a\n"},
    {"splits", run_splits, "TABLE PARTS", 2, 2, BOUNDS,
     "Print keys that cut a table into equal parts", "splits 2 8\n"},
    {"upsert", run_upsert, "TABLE [NAME=VALUE]...", 1, ANY_NUMBER, O(NULL) | O(SYNC),
     "Write a row by its columns, or rows from JSON Lines on standard input",
     "upsert orders id=7 customer=ann amount=9.5\nupsert orders id=7 customer=- --null -\n"
     "upsert orders < orders.jsonl\n"},
    {"put", run_put, "TABLE KEY VALUE [KEY VALUE]...", 3, ANY_NUMBER, FORMS | O(SYNC),
     "Write records, through the table's merge operator", "put 3 colour brown legs 4\n"},
    {"delete", run_delete, "TABLE KEY...", 2, ANY_NUMBER, O(KEYS) | O(NULL) | O(SYNC),
     "Delete keys", "delete 3 colour\n"},
    {"delete-range", run_delete_range, "TABLE", 1, 1, RANGE | O(ALL) | O(SYNC),
     "Delete a range of keys", "delete-range 3 --start a --end n\n"},
    {"write", run_write, "{put TABLE KEY VALUE | delete TABLE KEY}...", 3, ANY_NUMBER,
     FORMS | O(SYNC), "Write to several tables in one request", "write put 1 k v delete 2 k\n"},
    {"swap", run_swap, "TABLE KEY [VALUE]", 2, 3, FORMS | O(EXPECT) | O(DELETE) | O(SYNC),
     "Set a key only if it has the expected value",
     "swap 3 lock mine\nswap 3 lock --expect mine --delete\n"},
    {"increment", run_increment, "TABLE KEY [AMOUNT]", 2, 3, O(KEYS) | O(SYNC),
     "Add to a number, and print the sum", "increment 3 visits\nincrement 3 stock -- -5\n"},

    {"info", run_info, "[TABLE]", 0, 1, 0, "Describe the server, or a table", "info\ninfo 2\n"},
    {"tables", run_tables, "", 0, 0, 0, "List the tables, with their names, rows and columns",
     "tables\n"},
    {"create", run_create, "TABLE COLUMNS", 2, 2, 0, "Make a table with columns",
     "create orders 'id i64 key, customer text, amount f64'\n"
     "create readings 'sensor text key, at time key, price decimal(10,2), tags json'\n"},
    {"open", run_open, "TABLE [OPTION=VALUE]...", 1, ANY_NUMBER, 0,
     "Make a table without columns, or change a table's options",
     "open 2 MergeOperator=INT64ADD CompressionMode=ZSTD\n"},
    {"alter", run_alter, "TABLE", 1, 1, O(LAYOUT) | O(ADD) | O(DROP) | O(RENAME) | O(TYPE) | O(DETACH),
     "Add, drop, rename and retype columns, in one step; each option may be repeated",
     "alter orders --add 'coupon text' --drop note\n"
     "alter orders --rename amount=total --type 'day date'\n"
"alter tarantool.0 --layout tarantool --add 'id u32 key, name text'\n"},
    {"close", run_close, "TABLE", 1, 1, 0, "Flush a table and free its memory", "close 2\n"},
    {"compact", run_compact, "TABLE", 1, 1, BOUNDS, "Compact a table's files", "compact 2\n"},
    {"truncate", run_truncate, "TABLE", 1, 1, 0, "Remove all of a table's data", "truncate 2\n"},
    {"rename", run_rename, "TABLE NAME", 2, 2, 0,
     "Give a table a name, or another one", "rename 2 counts\n"},
    {"drop", run_drop, "TABLE", 1, 1, 0, "Remove a table, with its options and its name", "drop counts\n"},
    {"backup", run_backup, "NAME", 1, 1, 0,
     "Have the server back up its tables and ledger", "backup monday\n"},
    {"stop", run_stop, "", 0, 0, 0, "Stop the server", "stop\n"},
    {"keygen", run_keygen, "FILE", 1, 1, 0,
     "Make a secret key in FILE and its public key in FILE.pub", "keygen server.key\n"},
    {"help", run_help, "[COMMAND]", 0, 1, O(FORMAT),
     "Show help; with --format man or bash, the man page or the completion script", "help load\n"},
    {0},
};
/* clang-format on */

const struct command *command_find(const char *name)
{
    const struct command *command = commands;
    while (command->name != NULL && strcmp(command->name, name) != 0) {
        command++;
    }
    return command->name != NULL ? command : NULL;
}
