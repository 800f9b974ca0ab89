/* The named options that follow a request's fixed frames, or stand among a map job's parameters. */
#pragma once

#include "api/common/base/error.h"
#include "api/common/base/slice.h"

/* A choice is 0 when its option is absent. */
enum option_end {
    END_DEFAULT,
    END_INCLUSIVE,
    END_EXCLUSIVE
};
enum option_bounds {
    BOUNDS_DEFAULT,
    BOUNDS_VALUES,
    BOUNDS_BYTES
};
enum option_format {
    LAYOUT_DEFAULT,
    LAYOUT_FRAMES,
    LAYOUT_COLUMNS,
    LAYOUT_BATCH
};
enum option_stage {
    STAGE_ALL,
    STAGE_MAP,
    STAGE_REDUCE,
    STAGE_COMMIT,
    STAGE_CHECK
};
enum option_input {
    INPUT_DEFAULT,
    INPUT_TABLE,
    INPUT_CLIENT
};
enum option_output {
    OUTPUT_DEFAULT,
    OUTPUT_TABLE,
    OUTPUT_CLIENT
};
enum option_watch {
    WATCH_NONE,
    WATCH_AS_WRITER,
    WATCH_AS_READER
};
enum option_duplicates {
    DUPLICATES_DEFAULT,
    DUPLICATES_MERGE,
    DUPLICATES_REFUSE
};
enum option_mode {
    MODE_DEFAULT,
    MODE_MERGE,
    MODE_REPLACE,
    MODE_APPEND,
    MODE_FRESH
};

/* Slices are borrowed from the frames. An absent option is zero or empty unless noted. */
struct options {
    __uint128_t seen;
    struct slice token;
    int end;
    int bounds;
    int format;
    /* Pull, push and forward jobs. */
    uint64_t lease_ms;
    uint64_t ack_timeout_ms;
    uint64_t snapshot;
    struct slice key_filter;
    struct slice value_filter;
    struct slice prefix;
    /* These may be given and empty, so only a NULL `data` means that they are absent. */
    struct slice select;
    struct slice where;
    struct slice endpoint;
    bool short_times;
    bool keys_only;
    bool reverse;
    int watch;
    /* Map and load jobs. */
    int mode;
    struct slice target_name;
    struct slice merge;
    int duplicates;
    struct slice key;
    struct slice map_start;
    struct slice map_end;
    uint64_t map_limit; /* UINT64_MAX when absent */
    uint64_t max_bad_records;
    uint64_t record_timeout_ms;
    uint64_t timeout_ms;
    uint64_t memory_mb;
    struct slice lookup;
    struct slice mapper;
    int input;
    int output;
    int stage;
    uint64_t rank;
    uint64_t since;
    uint64_t only_input;
    struct slice mapper_name;
    struct slice inputs;
    /* In the text form of schema.h. */
    struct slice columns;
    struct slice input_columns;
    struct slice input_name;
    /* Map and copy jobs. */
    bool restart;
    bool attached;
    bool keep_newer;
    bool number_rows;
    /* Searches. */
    struct slice job_types;
    struct slice outcome;
    uint64_t table; /* UINT64_MAX when absent */
    uint64_t since_ms;
    uint64_t until_ms; /* UINT64_MAX when absent */
};

/* Sets one option of a request of this type. */
bool options_set(struct options *options, uint8_t type, struct slice name, struct slice value,
                 struct error *error);

/* Whether a map job's parameter is an option for the server. */
bool options_is_reserved(struct slice name);

/* In a list of tables, "7" or "7=9": what the mapper sees as table 7 is in table 9. */
struct listed_table {
    uint32_t id;
    uint32_t source;
};

/* Takes the next table off a list. False at its end. */
bool options_next_table(struct slice *list, struct listed_table *table);
