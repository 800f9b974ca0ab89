/* `yakjob run`: a map job over tables. run_files.c has it for files. */
#include <ctype.h>
#include <unistd.h>

#include "api/cli/commands/commands.h"
#include "api/cli/common/view.h"
#include "api/common/base/text.h"

static void add_bound(struct cli_list *list, const char *name, struct yakjob_bytes key)
{
    if (key.len > 0) {
        cli_list_add(list, slice_of_text(name));
        cli_list_add(list, cli_slice(key));
    }
}

static bool add_parameters(struct cli *cli, struct cli_list *list)
{
    struct yakjob_range range;
    if (!cli_range(cli, &range)) {
        return false;
    }
    add_bound(list, "yak.start", range.start);
    add_bound(list, "yak.end", range.end);
    cli_list_add_option(list, "yak.limit", cli->option[OPT_LIMIT]);
    cli_list_add_option(list, "yak.max-bad-records", cli->option[OPT_MAX_BAD]);
    jobs_add_options(cli, "yak.", list);
    bool ok = true;
    for (size_t i = 0; ok && i < cli->values[OPT_PARAM].count; i++) {
        const char *pair = cli->values[OPT_PARAM].items[i].data;
        ok = strcmp(pair, "yak.input=client") != 0 || cli->option[OPT_DETACH] != NULL
                 ? cli_list_add_pair(cli, list, pair)
                 : cli_fail(cli, EXIT_USAGE,
                            "nobody would send this job its input; use --input FILE");
    }
    return ok;
}

/* A word that is no file, and does not look like one, names a stored mapper. */
static bool find_mapper(struct cli *cli, struct cli_list *parameters, struct yakjob_bytes *code)
{
    static const char *const endings[] = {".c", ".cc", ".cpp", ".cxx", ".rs", ".bc", ".ll"};
    const char *name = cli->arguments[0];
    bool is_file =
        cli->option[OPT_INPUT] != NULL || strchr(name, '/') != NULL || access(name, F_OK) == 0;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        is_file |= text_has_ending(slice_of_text(name), endings[i]);
    }
    *code = (struct yakjob_bytes){0};
    cli_list_add_option(parameters, "yak.mapper", is_file ? NULL : name);
    if (is_file && yakjob_list_find(&parameters->list, "yak.name") == NULL) {
        cli_list_add_option(parameters, "yak.name", basename(name));
    }
    return !is_file || mappers_compile(cli, name, code);
}

bool run_prepare(struct cli *cli, struct cli_list *parameters, struct yakjob_bytes *code)
{
    return add_parameters(cli, parameters) && find_mapper(cli, parameters, code);
}

bool run_start(struct cli *cli, struct yakjob_bytes code, uint32_t input,
               const struct given_table *output, struct cli_list *parameters, uint64_t *apid)
{
    if (yakjob_list_find(&parameters->list, "yak.output") != NULL) {
        return cli_fail(cli, EXIT_USAGE, "give an output table or none, but not yak.output");
    }
    if (output != NULL) {
        cli_list_add_option(parameters, "yak.target-name", table_given_name(output));
    } else {
        cli_list_add_option(parameters, "yak.output", "client");
        cli_list_add_option(parameters, "yak.attached", "true");
    }
    uint64_t workers = 0;
    return cli_option_number(cli, OPT_WORKERS, UINT32_MAX, &workers) && cli_defer_interrupt(cli) &&
           cli_check_deferred(cli, yakjob_start_map(cli->client, code, input,
                                                    output != NULL ? output->number : 0,
                                                    (uint32_t)workers, &parameters->list, apid));
}

/* A number, or an empty word, is left for the server to judge. */
static bool append_lookup(struct cli *cli, struct slice word, struct buffer *numbers)
{
    if (word.len == 0 || !isalpha((unsigned char)word.data[0])) {
        buffer_append(numbers, word);
        return true;
    }
    struct given_table table;
    bool ok = table_find(cli, cli_keep(cli, word).data, &table);
    buffer_append_text(numbers, table_of_number(table.number).label);
    return ok;
}

/* Turns the names in a list such as "airports,7=codes" into numbers. */
static bool resolve_lookups(struct cli *cli, const char *list, struct slice_list *resolved)
{
    struct buffer numbers = {0};
    bool ok = true;
    while (ok && *list != '\0') {
        size_t len = strcspn(list, ",=");
        ok = append_lookup(cli, text_trim(slice_of(list, len)), &numbers);
        list += len;
        if (*list != '\0') {
            buffer_append_byte(&numbers, (uint8_t)*list++);
        }
    }
    if (numbers.len > 0) {
        slice_list_add(resolved, buffer_slice(&numbers));
    }
    buffer_fini(&numbers);
    return ok;
}

static bool add_lookups(struct cli *cli, struct cli_list *parameters)
{
    const struct slice_list *given = &cli->values[OPT_LOOKUP];
    struct slice_list resolved = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < given->count; i++) {
        ok = resolve_lookups(cli, given->items[i].data, &resolved);
    }
    cli_list_add_joined(parameters, "yak.lookup", &resolved);
    slice_list_fini(&resolved);
    return ok;
}

static bool find_input(struct cli *cli, struct slice word, struct given_table *table)
{
    return table_find(cli, cli_keep(cli, word).data, table);
}

static bool add_inputs(struct cli *cli, struct given_table *first, struct cli_list *parameters)
{
    struct slice rest = slice_of_text(cli->arguments[1]);
    bool ok = find_input(cli, slice_cut(&rest, ','), first);
    struct slice_list further = {0};
    for (const char *at = cli->arguments[1]; ok && (at = strchr(at, ',')) != NULL; at++) {
        struct given_table table;
        struct slice word = slice_cut(&rest, ',');
        ok = find_input(cli, word, &table);
        if (ok) {
            slice_list_add(&further, slice_of_text(table_of_number(table.number).label));
        }
    }
    cli_list_add_joined(parameters, "yak.inputs", &further);
    slice_list_fini(&further);
    return ok;
}

static bool run_on_tables(struct cli *cli)
{
    struct cli_list parameters = {0};
    struct given_table input;
    struct given_table output;
    struct destination destination;
    struct yakjob_bytes code;
    uint64_t apid;
    bool has_result = cli->count == 2;
    bool ok = (!has_result || destination_of_result(cli, &destination)) &&
              add_inputs(cli, &input, &parameters) && add_lookups(cli, &parameters) &&
              cli_choose_forms_for(cli, NULL, BYTE_FORM_ESCAPED) &&
              view_take_columns(cli, &input) && run_prepare(cli, &parameters, &code) &&
              (has_result || table_reserve(cli, cli->arguments[2], &output)) &&
              run_start(cli, code, input.number, has_result ? NULL : &output, &parameters, &apid) &&
              jobs_conclude(cli, apid) && (!has_result || dump_result(cli, apid, &destination));
    if (ok && !has_result) {
        table_announce(cli, &output);
    }
    cli_list_fini(&parameters);
    return ok;
}

static bool refuse_options(struct cli *cli, option_set options, const char *reason)
{
    for (enum option_id id = 0; id < OPTIONS; id++) {
        if ((options >> id & 1) != 0 && cli->option[id] != NULL) {
            return cli_fail(cli, EXIT_USAGE, "--%s %s", cli_options[id].name, reason);
        }
    }
    return true;
}

bool run_check_output(struct cli *cli, bool has_result)
{
    option_set for_targets =
        OPTION_BIT(DETACH) | OPTION_BIT(REPLACE) | OPTION_BIT(APPEND) | OPTION_BIT(KEEP_NEWER);
    if (has_result) {
        cli_end_on_hangup();
    }
    if (cli->option[OPT_INPUT] != NULL) {
        return refuse_options(cli, for_targets | OPTION_BIT(RESTART), "does not go with --input");
    }
    return has_result ? refuse_options(cli, for_targets, "needs an output table")
                      : refuse_options(cli, result_options, "does not go with an output table");
}

bool run_mapper(struct cli *cli)
{
    bool has_file = cli->option[OPT_INPUT] != NULL;
    if (has_file != (cli->count == 1)) {
        return cli_fail(cli, EXIT_USAGE, "give either an input table or --input FILE");
    }
    if (!run_check_output(cli, cli->count < 3)) {
        return false;
    }
    return has_file
               ? run_on_files(cli)
               : refuse_options(cli, reading_options, "goes with --input") && run_on_tables(cli);
}
