#include "api/cli/common/print.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "api/base/text.h"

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
        export_json_string(out, buffer_slice(&clean));
    }
    buffer_fini(&clean);
}

static void add_json_field(struct buffer *out, struct slice name, struct slice value)
{
    add_text(out, name, true);
    buffer_append_byte(out, ':');
    bool is_text = slice_is(name, "name") || slice_is(name, "error") || slice_is(name, "log");
    if (!is_text && is_json_literal(value.data)) {
        buffer_append(out, value);
    } else {
        add_text(out, value, true);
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
            add_text(&out, name, false);
            buffer_printf(&out, "%*s", (int)(width - name.len + 2), "");
            add_text(&out, value, false);
            buffer_append_byte(&out, '\n');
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
