#include "api/common/wire/options.h"

#include <yakjob/protocol.h>

#include "api/common/base/text.h"
#include "api/common/records/schema.h"

enum {
    MAX_NAME_BYTES = 256
};

enum kind {
    BYTES,
    NAME,
    NUMBER,
    POSITIVE,
    FLAG,
    CHOICE,
    TABLES,
    COLUMNS,
    /* It may repeat, and its job reads it from the request's items. */
    LISTED
};

enum audience {
    FOR_COUNT = 1,
    FOR_FORWARD = 2,
    FOR_PULL = 4,
    FOR_PUSH = 8,
    FOR_COPY = 16,
    FOR_MAP = 32,
    FOR_LOAD = 64,
    FOR_COMMIT = 128,
    FOR_RERUN = 256,
    FOR_SEARCH = 512,
    FOR_SPLITS = 1024,
    FOR_READER = 2048,
    FOR_ALTER = 4096,
    FOR_STREAMS = FOR_FORWARD | FOR_PULL | FOR_PUSH,
    FOR_RANGES = FOR_COUNT | FOR_STREAMS | FOR_COPY,
};

struct option {
    const char *name;
    unsigned audience;
    enum kind kind;
    size_t offset;
    /* In the order of their enum. An empty one stands for a value that this option lacks. */
    const char *choices[4];
};

#define AT(member) offsetof(struct options, member)

static const struct option known[] = {
    {"end", FOR_RANGES, CHOICE, AT(end), {"inclusive", "exclusive"}},
    {"bounds", FOR_RANGES | FOR_SPLITS, CHOICE, AT(bounds), {"values", "bytes"}},
    {"token", FOR_STREAMS | FOR_COPY | FOR_LOAD | FOR_RERUN | FOR_ALTER, NAME, AT(token), {0}},
    {"format", FOR_STREAMS, CHOICE, AT(format), {"frames", "columns", "batch"}},
    {"format", FOR_READER | FOR_LOAD, CHOICE, AT(format), {"", "", "batch"}},
    {"key", FOR_LOAD, BYTES, AT(key), {0}},
    {"lease-ms", FOR_STREAMS | FOR_LOAD, POSITIVE, AT(lease_ms), {0}},
    {"key-filter", FOR_COUNT | FOR_STREAMS, BYTES, AT(key_filter), {0}},
    {"value-filter", FOR_COUNT | FOR_STREAMS, BYTES, AT(value_filter), {0}},
    {"prefix", FOR_COUNT | FOR_STREAMS, BYTES, AT(prefix), {0}},
    {"select", FOR_STREAMS, BYTES, AT(select), {0}},
    {"where", FOR_STREAMS, BYTES, AT(where), {0}},
    {"short-times", FOR_STREAMS, FLAG, AT(short_times), {0}},
    {"keys-only", FOR_STREAMS, FLAG, AT(keys_only), {0}},
    {"reverse", FOR_STREAMS, FLAG, AT(reverse), {0}},
    {"snapshot", FOR_STREAMS, NUMBER, AT(snapshot), {0}},
    {"ack-timeout-ms", FOR_PUSH, POSITIVE, AT(ack_timeout_ms), {0}},
    {"endpoint", FOR_FORWARD, NAME, AT(endpoint), {0}},
    {"mode", FOR_LOAD, CHOICE, AT(mode), {"merge", "replace", "append"}},
    {"number-rows", FOR_LOAD, FLAG, AT(number_rows), {0}},
    {"mode", FOR_RERUN | FOR_COPY, CHOICE, AT(mode), {"merge", "replace", "", "fresh"}},
    {"keep-newer", FOR_RERUN | FOR_COPY, FLAG, AT(keep_newer), {0}},
    {"attached", FOR_RERUN, FLAG, AT(attached), {0}},
    {"watch", FOR_PULL, CHOICE, AT(watch), {"true", "reading"}},
    {"merge", FOR_LOAD, NAME, AT(merge), {0}},
    {"duplicates", FOR_LOAD, CHOICE, AT(duplicates), {"merge", "refuse"}},
    {"columns", FOR_LOAD | FOR_COMMIT, COLUMNS, AT(columns), {0}},
    {"target-name", FOR_COPY | FOR_LOAD | FOR_ALTER, NAME, AT(target_name), {0}},
    {"restart", FOR_COPY, FLAG, AT(restart), {0}},
    {"layout", FOR_ALTER, LISTED, 0, {0}},
    {"add", FOR_ALTER, LISTED, 0, {0}},
    {"drop", FOR_ALTER, LISTED, 0, {0}},
    {"rename", FOR_ALTER, LISTED, 0, {0}},
    {"type", FOR_ALTER, LISTED, 0, {0}},
    {"type", FOR_SEARCH, NAME, AT(job_types), {0}},
    {"outcome", FOR_SEARCH, NAME, AT(outcome), {0}},
    {"table", FOR_SEARCH, NUMBER, AT(table), {0}},
    {"mapper", FOR_SEARCH, NAME, AT(mapper), {0}},
    {"since-ms", FOR_SEARCH, NUMBER, AT(since_ms), {0}},
    {"until-ms", FOR_SEARCH, NUMBER, AT(until_ms), {0}},
    {"yak.token", FOR_MAP, NAME, AT(token), {0}},
    {"yak.start", FOR_MAP, BYTES, AT(map_start), {0}},
    {"yak.end", FOR_MAP, BYTES, AT(map_end), {0}},
    {"yak.bounds", FOR_MAP, CHOICE, AT(bounds), {"values", "bytes"}},
    {"yak.limit", FOR_MAP, NUMBER, AT(map_limit), {0}},
    {"yak.mode", FOR_MAP, CHOICE, AT(mode), {"merge", "replace", "", "fresh"}},
    {"yak.keep-newer", FOR_MAP, FLAG, AT(keep_newer), {0}},
    {"yak.since", FOR_MAP, NUMBER, AT(since), {0}},
    {"yak.max-bad-records", FOR_MAP, NUMBER, AT(max_bad_records), {0}},
    {"yak.record-timeout-ms", FOR_MAP, POSITIVE, AT(record_timeout_ms), {0}},
    {"yak.timeout-ms", FOR_MAP, POSITIVE, AT(timeout_ms), {0}},
    {"yak.memory-mb", FOR_MAP, POSITIVE, AT(memory_mb), {0}},
    {"yak.lookup", FOR_MAP, TABLES, AT(lookup), {0}},
    {"yak.mapper", FOR_MAP, NAME, AT(mapper), {0}},
    {"yak.merge", FOR_MAP, NAME, AT(merge), {0}},
    {"yak.stage", FOR_MAP, CHOICE, AT(stage), {"map", "reduce", "commit", "check"}},
    {"yak.input", FOR_MAP, CHOICE, AT(input), {"table", "client"}},
    {"yak.output", FOR_MAP, CHOICE, AT(output), {"table", "client"}},
    {"yak.attached", FOR_MAP, FLAG, AT(attached), {0}},
    {"yak.lease-ms", FOR_MAP, POSITIVE, AT(lease_ms), {0}},
    {"yak.only-input", FOR_MAP, POSITIVE, AT(only_input), {0}},
    {"yak.rank", FOR_MAP, NUMBER, AT(rank), {0}},
    {"yak.name", FOR_MAP, NAME, AT(mapper_name), {0}},
    {"yak.target-name", FOR_MAP, NAME, AT(target_name), {0}},
    {"yak.inputs", FOR_MAP, TABLES, AT(inputs), {0}},
    {"yak.restart", FOR_MAP, FLAG, AT(restart), {0}},
    {"yak.columns", FOR_MAP, COLUMNS, AT(columns), {0}},
    {"yak.input-columns", FOR_MAP, COLUMNS, AT(input_columns), {0}},
    {"yak.input-format", FOR_MAP, CHOICE, AT(format), {"", "", "batch"}},
    {"yak.input-name", FOR_MAP, NAME, AT(input_name), {0}},
};

_Static_assert(COUNT_OF(known) <= 128, "each has a bit in `seen`");

static unsigned audience_of(uint8_t type)
{
    switch (type) {
    case YAKJOB_COUNT:
        return FOR_COUNT;
    case YAKJOB_SPLIT_POINTS:
        return FOR_SPLITS;
    case YAKJOB_START_FORWARD:
        return FOR_FORWARD;
    case YAKJOB_START_PULL:
        return FOR_PULL;
    case YAKJOB_START_PUSH:
        return FOR_PUSH;
    case YAKJOB_START_COPY:
        return FOR_COPY;
    case YAKJOB_START_LOAD:
        return FOR_LOAD;
    case YAKJOB_START_MAP:
        return FOR_MAP;
    case YAKJOB_COMMIT_LOAD:
        return FOR_COMMIT;
    case YAKJOB_RERUN:
        return FOR_RERUN;
    case YAKJOB_PULL_CHUNK:
    case YAKJOB_PUSH_CREDIT:
        return FOR_READER;
    case YAKJOB_START_ALTER:
        return FOR_ALTER;
    case YAKJOB_STATISTICS:
        return FOR_SEARCH;
    default:
        return 0;
    }
}

bool options_is_reserved(struct slice name)
{
    return slice_starts_with(name, slice_of_text("yak."));
}

bool options_next_table(struct slice *list, struct listed_table *table)
{
    struct slice item = slice_cut(list, ',');
    struct slice source = item;
    struct slice id = slice_cut(&source, '=');
    uint64_t numbers[2] = {0};
    bool found =
        text_parse_u64(text_trim(id), UINT32_MAX, &numbers[0]) &&
        text_parse_u64(text_trim(id.len < item.len ? source : id), UINT32_MAX, &numbers[1]);
    *table = (struct listed_table){(uint32_t)numbers[0], (uint32_t)numbers[1]};
    return found;
}

static bool is_table_list(struct slice list)
{
    struct listed_table table;
    while (list.len > 0) {
        if (!options_next_table(&list, &table)) {
            return false;
        }
    }
    return true;
}

static bool check_columns(const struct option *option, struct slice value, struct error *error)
{
    struct schema schema = {0};
    bool ok = schema_parse(&schema, value, error) ||
              fail_as(error, ERROR_BAD_REQUEST, "option %s: %s", option->name, error->message);
    schema_fini(&schema);
    return ok;
}

static bool refuse(const struct option *option, struct slice value, const char *expected,
                   struct error *error)
{
    return fail_as(error, ERROR_BAD_REQUEST, "option %s is \"%s\"; it must be %s", option->name,
                   text_show(value).text, expected);
}

static bool store_choice(const struct option *option, int *target, struct slice value,
                         struct error *error)
{
    struct buffer offered = {0};
    for (int i = 0; i < (int)COUNT_OF(option->choices) && option->choices[i] != NULL; i++) {
        const char *choice = option->choices[i];
        if (choice[0] != '\0') {
            *target = slice_is(value, choice) ? i + 1 : *target;
            buffer_printf(&offered, "%s%s", offered.len > 0 ? " or " : "", choice);
        }
    }
    bool ok = *target != 0 || refuse(option, value, buffer_text(&offered), error);
    buffer_fini(&offered);
    return ok;
}

static bool store(const struct option *option, void *target, struct slice value,
                  struct error *error)
{
    switch (option->kind) {
    case NUMBER:
        return text_parse_u64(value, UINT64_MAX, target) ||
               refuse(option, value, "a whole number", error);
    case POSITIVE:
        return (text_parse_u64(value, UINT32_MAX, target) && *(uint64_t *)target > 0) ||
               refuse(option, value, "a number from 1 to 4294967295", error);
    case FLAG:
        return text_parse_bool(value, target) || refuse(option, value, "true or false", error);
    case CHOICE:
        return store_choice(option, target, value, error);
    case NAME:
        if (value.len == 0 || value.len > MAX_NAME_BYTES) {
            return refuse(option, value, "1 to 256 bytes", error);
        }
        break;
    case TABLES:
        if (!is_table_list(value)) {
            return refuse(option, value, "table numbers with commas between them", error);
        }
        break;
    case COLUMNS:
        if (!check_columns(option, value, error)) {
            return false;
        }
        break;
    case BYTES:
        break;
    case LISTED:
        return true;
    }
    *(struct slice *)target = value;
    return true;
}

static bool refuse_unknown(unsigned audience, struct slice name, struct error *error)
{
    struct buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (known[i].audience & audience) {
            buffer_printf(&names, "%s%s", names.len > 0 ? ", " : "", known[i].name);
        }
    }

    error_set(error, ERROR_BAD_REQUEST, "unknown option \"%s\"; this request takes %s",
              text_show(name).text, buffer_text(&names));
    buffer_fini(&names);
    return false;
}

bool options_set(struct options *options, uint8_t type, struct slice name, struct slice value,
                 struct error *error)
{
    unsigned audience = audience_of(type);
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if ((known[i].audience & audience) && slice_is(name, known[i].name)) {
            if (known[i].kind != LISTED && (options->seen >> i & 1)) {
                return fail_as(error, ERROR_BAD_REQUEST, "option %s is given twice", known[i].name);
            }
            options->seen |= (__uint128_t)1 << i;
            return store(&known[i], (char *)options + known[i].offset, value, error);
        }
    }
    return refuse_unknown(audience, name, error);
}
