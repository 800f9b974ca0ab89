/* Turns the words of the command line into numbers, keys, ranges and lists. */
#include <inttypes.h>

#include "api/cli/common/view.h"
#include "api/common/base/text.h"

bool cli_number(struct cli *cli, const char *what, const char *text, uint64_t max, uint64_t *number)
{
    return text == NULL || text_parse_u64(slice_of_text(text), max, number) ||
           cli_fail(cli, EXIT_USAGE, "%s is \"%s\"; it must be a number from 0 to %" PRIu64, what,
                    text, max);
}

bool cli_option_number(struct cli *cli, enum option_id option, uint64_t max, uint64_t *number)
{
    return cli_number(cli, cli_options[option].name, cli->option[option], max, number);
}

static bool choose_form(struct cli *cli, enum option_id option, enum byte_form *form)
{
    const char *name = cli->option[option];
    *form = name != NULL ? byte_form_of_name(name) : *form;
    return *form != BYTE_FORMS ||
           cli_fail(cli, EXIT_USAGE,
                    "--%s is \"%s\"; it must be text, escaped, hex, u64, i64 or f64",
                    cli_options[option].name, name);
}

bool cli_choose_forms_for(struct cli *cli, const char *merge, enum byte_form plain)
{
    cli->exporter.key_form = plain;
    cli->exporter.value_form = byte_form_of_operator(merge != NULL ? merge : "", plain);
    return choose_form(cli, OPT_KEYS, &cli->exporter.key_form) &&
           choose_form(cli, OPT_VALUES, &cli->exporter.value_form);
}

bool cli_choose_forms(struct cli *cli, uint32_t table, enum byte_form plain)
{
    if (!cli_choose_forms_for(cli, NULL, plain)) {
        return false;
    }
    if (cli->option[OPT_VALUES] != NULL || !command_takes(cli->command, OPT_VALUES)) {
        return true;
    }
    struct yakjob_list info;
    if (!cli_check(cli, yakjob_table_info(cli->client, table, &info))) {
        return false;
    }
    const char *merge =
        cli->option[OPT_MERGE] ? cli->option[OPT_MERGE] : yakjob_list_find(&info, "MergeOperator");
    return cli_choose_forms_for(cli, merge, plain);
}

struct yakjob_bytes cli_keep(struct cli *cli, struct slice bytes)
{
    slice_list_add(&cli->kept, bytes);
    return cli_bytes(cli->kept.items[cli->kept.count - 1]);
}

static bool parse(struct cli *cli, enum byte_form form, const char *text,
                  struct yakjob_bytes *bytes)
{
    if (text == NULL) {
        return true;
    }
    struct buffer scratch = {0};
    struct slice parsed;
    struct error error;
    bool ok = byte_form_parse(form, slice_of_text(text), &scratch, &parsed, &error);
    *bytes = cli_keep(cli, parsed);
    buffer_fini(&scratch);
    return ok || cli_fail(cli, EXIT_USAGE, "%s", error.message);
}

/* Arguments are escaped unless the user says otherwise, whatever form the output has. */
static enum byte_form form_of_arguments(const struct cli *cli, enum option_id option,
                                        enum byte_form chosen)
{
    return chosen == BYTE_FORM_TEXT && cli->option[option] == NULL ? BYTE_FORM_ESCAPED : chosen;
}

bool cli_key(struct cli *cli, const char *text, struct yakjob_bytes *key)
{
    return parse(cli, form_of_arguments(cli, OPT_KEYS, cli->exporter.key_form), text, key);
}

bool cli_value(struct cli *cli, const char *text, struct yakjob_bytes *value)
{
    return parse(cli, form_of_arguments(cli, OPT_VALUES, cli->exporter.value_form), text, value);
}

/* An empty bound is none, so a shell variable that is not set would widen a deletion. */
static bool check_bound(struct cli *cli, enum option_id bound)
{
    const char *text = cli->values[bound].count > 0 ? cli->values[bound].items[0].data : NULL;
    bool deletes = command_takes(cli->command, OPT_ALL) && cli->option[OPT_ALL] == NULL;
    return !deletes || text == NULL || text[0] != '\0' ||
           cli_fail(cli, EXIT_USAGE, "--%s is empty; leave it out to delete without that bound",
                    cli_options[bound].name);
}

bool cli_range(struct cli *cli, struct yakjob_range *range)
{
    *range = (struct yakjob_range){0};
    return check_bound(cli, OPT_START) && check_bound(cli, OPT_END) &&
           view_take_bound(cli, OPT_START, &range->start) &&
           view_take_bound(cli, OPT_END, &range->end) &&
           cli_option_number(cli, OPT_LIMIT, INT64_MAX, &range->limit) &&
           (cli->option[OPT_LIMIT] == NULL || range->limit > 0 ||
            cli_fail(cli, EXIT_USAGE, "the limit must be at least 1"));
}

/* A part of a number is no number, so there a filter is escaped bytes. */
static enum byte_form form_of_filter(const struct cli *cli, enum option_id filter)
{
    enum byte_form form = filter == OPT_VALUE_FILTER
                              ? form_of_arguments(cli, OPT_VALUES, cli->exporter.value_form)
                              : form_of_arguments(cli, OPT_KEYS, cli->exporter.key_form);
    return byte_form_is_number(form) ? BYTE_FORM_ESCAPED : form;
}

static bool parse_filter(struct cli *cli, enum option_id filter, struct yakjob_bytes *value)
{
    if (filter == OPT_PREFIX && !byte_form_is_number(cli->exporter.key_form)) {
        return view_take_bound(cli, filter, value);
    }
    return parse(cli, form_of_filter(cli, filter), cli->option[filter], value);
}

bool cli_add_filters(struct cli *cli, struct cli_list *options)
{
    for (enum option_id id = OPT_PREFIX; id <= OPT_REVERSE; id++) {
        struct yakjob_bytes value = yakjob_text("true");
        if (cli->option[id] == NULL) {
            continue;
        }
        if (cli_options[id].placeholder != NULL && !parse_filter(cli, id, &value)) {
            return false;
        }
        cli_list_add(options, slice_of_text(cli_options[id].name));
        cli_list_add(options, cli_slice(value));
    }
    return true;
}

bool cli_format(struct cli *cli, const char *path, enum format *format)
{
    const char *name = cli->option[OPT_FORMAT];
    *format = name != NULL ? format_of_name(name) : format_of_path(path);
    return name == NULL || *format != FORMAT_UNKNOWN ||
           cli_fail(cli, EXIT_USAGE,
                    "--format must be lines, csv, tsv, jsonl, ydf, parquet, arrow or arrows");
}

unsigned cli_write_flags(const struct cli *cli)
{
    return cli->option[OPT_SYNC] != NULL ? YAKJOB_WRITE_FULLSYNC : 0;
}

void cli_list_add(struct cli_list *list, struct slice item)
{
    slice_list_add(&list->copies, item);
    size_t count = list->copies.count;
    list->items = memory_resize(list->items, list->copies.capacity * sizeof *list->items);
    list->items[count - 1] = cli_bytes(list->copies.items[count - 1]);
    list->list = (struct yakjob_list){list->items, count};
}

void cli_list_add_option(struct cli_list *list, const char *name, const char *value)
{
    if (value != NULL) {
        cli_list_add(list, slice_of_text(name));
        cli_list_add(list, slice_of_text(value));
    }
}

void cli_list_add_joined(struct cli_list *list, const char *name, const struct slice_list *values)
{
    struct buffer text = {0};
    for (size_t i = 0; i < values->count; i++) {
        buffer_printf(&text, "%s%s", i > 0 ? "," : "", values->items[i].data);
    }
    cli_list_add_option(list, name, values->count > 0 ? buffer_text(&text) : NULL);
    buffer_fini(&text);
}

void cli_list_add_all(struct cli_list *list, const struct yakjob_list *items)
{
    for (size_t i = 0; i < items->count; i++) {
        cli_list_add(list, cli_slice(items->items[i]));
    }
}

bool cli_list_add_pair(struct cli *cli, struct cli_list *list, const char *text)
{
    struct slice value = slice_of_text(text);
    cli_list_add(list, slice_cut(&value, '='));
    cli_list_add(list, value);
    return (text[0] != '=' && strchr(text, '=') != NULL) ||
           cli_fail(cli, EXIT_USAGE, "\"%s\" must be NAME=VALUE", text);
}

void cli_list_add_columns(struct cli_list *list, const char *name, const struct schema *schema)
{
    struct buffer text = {0};
    schema_print(schema, &text);
    cli_list_add_option(list, name, text.len > 0 ? buffer_text(&text) : NULL);
    buffer_fini(&text);
}

void cli_list_fini(struct cli_list *list)
{
    slice_list_fini(&list->copies);
    free(list->items);
}
