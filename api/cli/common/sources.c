#include "api/cli/common/sources.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "api/cli/formats/codec.h"
#include "api/common/base/text.h"

enum {
    /* Leaves room for a letter before it and a number after it. */
    MOST_STEM_BYTES = TABLE_MAX_NAME - 24
};

static bool is_name_byte(char byte)
{
    return isalnum((unsigned char)byte) || byte == '.' || byte == '-' || byte == '_';
}

static bool is_table(struct slice text)
{
    uint64_t number;
    bool is_name =
        text.len > 0 && text.len <= TABLE_MAX_NAME && isalpha((unsigned char)text.data[0]);
    for (size_t i = 0; i < text.len; i++) {
        is_name &= is_name_byte(text.data[i]);
    }
    return is_name || text_parse_u64(text, UINT32_MAX, &number);
}

static bool exists(const char *path)
{
    return strcmp(path, "-") == 0 || access(path, F_OK) == 0;
}

/* The longest start of the text that names a file is the path, and the rest the column. */
static bool find_file(struct source *source, const char *text, bool may_have_column)
{
    free(source->path);
    char *path = source->path = memory_copy(slice_of_text(text));
    while (!exists(path)) {
        char *colon = may_have_column ? strrchr(path, ':') : NULL;
        if (colon == NULL) {
            return false;
        }
        *colon = '\0';
    }
    const char *rest = text + strlen(path);
    source->column = rest[0] != '\0' ? memory_copy(slice_of_text(rest + 1)) : NULL;
    return true;
}

static bool parse(struct cli *cli, struct source *source, struct slice text, bool is_lookup)
{
    if (find_file(source, text.data, is_lookup)) {
        return true;
    }
    struct slice rest = text;
    struct slice name = slice_cut(&rest, '=');
    if (rest.len > 0 && is_table(name)) {
        source->given_name = memory_copy(name);
        if (find_file(source, rest.data, is_lookup)) {
            return true;
        }
    }
    return cli_fail(cli, EXIT_FAILED, "cannot open %s: %s", source->path, strerror(errno));
}

/* The file's name without its folder and endings, made fit to name a table. */
static void append_stem(struct buffer *out, const char *path)
{
    struct slice name = slice_of_text(strcmp(path, "-") == 0 ? "stdin" : path);
    while (name.len > 1 && name.data[name.len - 1] == '/') {
        name.len--;
    }
    const char *slash = memrchr(name.data, '/', name.len);
    name = slice_after(name, slash != NULL ? (size_t)(slash - name.data) + 1 : 0);
    codec_strip_ending(&name);
    const char *dot = memrchr(name.data, '.', name.len);
    name.len = dot != NULL && dot != name.data ? (size_t)(dot - name.data) : name.len;
    buffer_append_text(out, isalpha((unsigned char)name.data[0]) ? "" : "t");
    for (size_t i = 0; i < MIN(name.len, MOST_STEM_BYTES); i++) {
        buffer_append_byte(out, is_name_byte(name.data[i]) ? (uint8_t)name.data[i] : '_');
    }
}

static bool is_taken(const struct sources *sources, const char *label)
{
    bool taken = false;
    for (size_t i = 0; i < sources->count; i++) {
        taken |= strcmp(sources->items[i].table.label, label) == 0;
    }
    return taken;
}

static bool take_given_name(struct cli *cli, const struct sources *sources, struct source *source)
{
    struct given_table table = {.is_named = true};
    snprintf(table.label, sizeof table.label, "%s", source->given_name);
    uint64_t number;
    if (text_parse_u64(slice_of_text(source->given_name), UINT32_MAX, &number)) {
        table = table_of_number((uint32_t)number);
    }
    if (is_taken(sources, table.label)) {
        return cli_fail(cli, EXIT_USAGE, "two files are to be table %s", table.label);
    }
    source->table = table;
    return true;
}

static void take_stem(const struct cli *cli, const struct sources *sources, struct source *source)
{
    struct buffer name = {0};
    append_stem(&name, source->path);
    size_t stem = name.len;
    for (size_t number = 2; is_taken(sources, buffer_text(&name)); number++) {
        name.len = stem;
        buffer_printf(&name, "-%zu", number);
    }
    if (name.len > stem) {
        cli_say(cli, "%s is table %s, as another file has its name", source->path,
                buffer_text(&name));
    }
    snprintf(source->table.label, sizeof source->table.label, "%s", buffer_text(&name));
    source->table.is_named = true;
    buffer_fini(&name);
}

/* The next after `last` that no file was given. */
static uint32_t next_number(const struct sources *sources, uint32_t *last)
{
    do {
        (*last)++;
    } while (is_taken(sources, table_of_number(*last).label));
    return *last;
}

static void number_table(struct cli *cli, const struct sources *sources, struct given_table *table,
                         uint32_t *last)
{
    if (table->is_named) {
        struct given_table named = *table;
        table->number = next_number(sources, last);
        table_set_name(cli, table, named.label);
    }
}

/* The first input is table 1 and the other files follow from 3, unless files were given those
 * numbers. */
static void number_tables(struct cli *cli, struct sources *sources)
{
    uint32_t last = 0;
    number_table(cli, sources, &sources->items[sources->lookups].table, &last);
    next_number(sources, &last);
    for (size_t i = 0; i < sources->count; i++) {
        if (i != sources->lookups) {
            number_table(cli, sources, &sources->items[i].table, &last);
        }
    }
}

bool sources_init(struct sources *sources, struct cli *cli)
{
    const struct slice_list *lookups = &cli->values[OPT_LOOKUP];
    const struct slice_list *inputs = &cli->values[OPT_INPUT];
    *sources = (struct sources){.lookups = lookups->count, .count = lookups->count + inputs->count};
    sources->items = memory_new(sources->count, sizeof *sources->items);
    size_t pipes = 0;
    for (size_t i = 0; i < sources->count; i++) {
        struct source *source = &sources->items[i];
        bool is_lookup = i < lookups->count;
        struct slice text = is_lookup ? lookups->items[i] : inputs->items[i - lookups->count];
        if (!parse(cli, source, text, is_lookup) ||
            (source->given_name != NULL && !take_given_name(cli, sources, source))) {
            return false;
        }
        pipes += strcmp(source->path, "-") == 0;
    }
    if (pipes > 1) {
        return cli_fail(cli, EXIT_USAGE, "standard input can be read only once");
    }
    for (size_t i = 0; i < sources->count; i++) {
        if (sources->items[i].given_name == NULL) {
            take_stem(cli, sources, &sources->items[i]);
        }
    }
    number_tables(cli, sources);
    return true;
}

void sources_fini(struct sources *sources)
{
    for (size_t i = 0; i < sources->count; i++) {
        free(sources->items[i].path);
        free(sources->items[i].column);
        free(sources->items[i].given_name);
    }
    free(sources->items);
}
