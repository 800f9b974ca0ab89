#include "api/cli/common/print.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "api/common/base/text.h"
#include "api/common/records/json_text.h"

void print_buffer(struct buffer *text)
{
    fwrite(buffer_text(text), 1, text->len, stdout);
    buffer_fini(text);
}

static bool is_json_literal(const char *text)
{
    const char *digits = text + (text[0] == '-');
    size_t whole = strspn(digits, "0123456789");
    size_t decimals = digits[whole] == '.' ? strspn(digits + whole + 1, "0123456789") : 0;
    bool is_number = (whole == 1 || (whole > 1 && digits[0] != '0')) &&
                     digits[whole + (decimals > 0 ? decimals + 1 : 0)] == '\0';
    return is_number || strcmp(text, "true") == 0 || strcmp(text, "false") == 0;
}

static void add_text(struct buffer *out, struct slice text, bool as_json)
{
    struct buffer clean = {0};
    text_escape(as_json ? &clean : out, text, as_json ? TEXT_LINES : TEXT_LINE);
    if (as_json) {
        json_write_string(out, buffer_slice(&clean));
    }
    buffer_fini(&clean);
}

static bool is_one_of(struct slice name, const char *const *names)
{
    while (*names != NULL && !slice_is(name, *names)) {
        names++;
    }
    return *names != NULL;
}

/* Fields that are text, even where they look like a number. */
static const char *const text_fields[] = {"name",          "error",      "log",         "mapper",
                                          "mapper_sha256", "input_name", "output_name", NULL};
/* Fields with a line NAME=VALUE for each item. */
static const char *const pair_fields[] = {"parameters", "options", NULL};

static void add_json_columns(struct buffer *out, struct slice text)
{
    struct schema schema = {0};
    struct error ignored;
    schema_parse(&schema, text, &ignored);
    buffer_append_byte(out, '[');
    for (size_t i = 0; i < schema.count; i++) {
        const struct column *column = &schema.columns[i];
        buffer_append_text(out, i > 0 ? ",{\"name\":" : "{\"name\":");
        add_text(out, column->name, true);
        buffer_printf(out, ",\"type\":\"%s\",\"role\":\"%s\"}", column_show_type(column).text,
                      column_role_name(column->role));
    }
    buffer_append_text(out, "],\"layout\":");
    add_text(out, slice_cut(&text, '\n'), true);
    schema_fini(&schema);
}

/* What was cut short inside an escape stays escaped. */
static void add_json_unescaped(struct buffer *out, struct slice text)
{
    struct buffer bytes = {0};
    add_text(out, text_unescape(&bytes, text) ? buffer_slice(&bytes) : text, true);
    buffer_fini(&bytes);
}

static void add_json_lines(struct buffer *out, struct slice lines, bool are_pairs)
{
    buffer_append_byte(out, are_pairs ? '{' : '[');
    while (lines.len > 0) {
        struct slice line = slice_cut(&lines, '\n');
        if (are_pairs) {
            add_json_unescaped(out, slice_cut(&line, '='));
            buffer_append_byte(out, ':');
            add_json_unescaped(out, line);
        } else {
            add_text(out, line, true);
        }
        buffer_append_text(out, lines.len > 0 ? "," : "");
    }
    buffer_append_byte(out, are_pairs ? '}' : ']');
}

static void add_json_field(struct buffer *out, struct slice name, struct slice value)
{
    add_text(out, name, true);
    buffer_append_byte(out, ':');
    if (slice_is(name, "columns")) {
        add_json_columns(out, value);
    } else if (slice_is(name, "warnings") || is_one_of(name, pair_fields)) {
        add_json_lines(out, value, is_one_of(name, pair_fields));
    } else if (!is_one_of(name, text_fields) && is_json_literal(value.data)) {
        buffer_append(out, value);
    } else {
        add_text(out, value, true);
    }
}

static void add_line(struct buffer *out, struct slice name, struct slice value, size_t width)
{
    add_text(out, name, false);
    buffer_printf(out, "%*s", (int)(width - MIN(name.len, width) + 2), "");
    add_text(out, value, false);
    buffer_append_byte(out, '\n');
}

/* A line for each, as a mapper would declare it. */
static void add_columns(struct buffer *out, struct slice text, size_t width)
{
    struct schema schema = {0};
    struct error ignored;
    schema_parse(&schema, text, &ignored);
    add_line(out, slice_of_text("layout"), slice_cut(&text, '\n'), width);
    struct buffer line = {0};
    for (size_t i = 0; i < schema.count; i++) {
        const struct column *at = &schema.columns[i];
        buffer_set(&line, at->name);
        buffer_printf(&line, " %s", column_show_type(at).text);
        if (at->role != COLUMN_LAST) {
            buffer_printf(&line, " %s%s", at->role == COLUMN_KEY_DESC ? "key " : "",
                          column_role_name(at->role));
        }
        add_line(out, slice_of_text("column"), buffer_slice(&line), width);
    }
    buffer_fini(&line);
    schema_fini(&schema);
}

static void add_plain_field(struct buffer *out, struct slice name, struct slice value, size_t width)
{
    if (slice_is(name, "columns")) {
        add_columns(out, value, width);
    } else if (slice_is(name, "warnings") || is_one_of(name, pair_fields)) {
        while (value.len > 0) {
            add_line(out, name, slice_cut(&value, '\n'), width);
        }
    } else {
        add_line(out, name, value, width);
    }
}

void print_fields(const struct cli *cli, const struct yakjob_list *fields)
{
    bool as_json = cli->option[OPT_JSON] != NULL;
    size_t width = 0;
    for (size_t i = 0; i < fields->count; i += 2) {
        width = MAX(width, fields->items[i].len);
    }
    struct buffer out = {0};
    for (size_t i = 0; i + 1 < fields->count; i += 2) {
        struct slice name = cli_slice(fields->items[i]);
        struct slice value = cli_slice(fields->items[i + 1]);
        if (as_json) {
            buffer_append_byte(&out, i == 0 ? '{' : ',');
            add_json_field(&out, name, value);
        } else {
            add_plain_field(&out, name, value, width);
        }
    }
    buffer_append_text(&out, as_json ? "}\n" : "");
    print_buffer(&out);
}

void print_result(const struct cli *cli, const char *name, const char *format, ...)
{
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (cli->option[OPT_JSON] != NULL) {
        struct yakjob_bytes field[] = {yakjob_text(name), yakjob_text(text)};
        print_fields(cli, &(struct yakjob_list){field, 2});
        return;
    }
    struct buffer out = {0};
    add_text(&out, slice_of_text(text), false);
    buffer_append_byte(&out, '\n');
    print_buffer(&out);
}

bool cli_create_file(struct cli *cli, const char *path, struct slice content, int flag,
                     unsigned mode)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC | flag, mode);
    errno = fd >= 0 ? ENOSPC : errno;
    bool ok = fd >= 0 && write(fd, content.data, content.len) == (ssize_t)content.len;
    ok = fd >= 0 && close(fd) == 0 && ok;
    return ok || cli_fail(cli, EXIT_FAILED, "cannot create %s: %s", path, strerror(errno));
}
