#include "api/formats/export.h"

#include <ctype.h>

#include "api/base/text.h"
#include "api/formats/csv.h"

void exporter_fini(struct exporter *exporter)
{
    buffer_fini(&exporter->cell);
}

static char delimiter_of(const struct exporter *exporter)
{
    return exporter->format == FORMAT_CSV ? ',' : '\t';
}

void exporter_start(const struct exporter *exporter, struct buffer *out)
{
    if (exporter->format == FORMAT_YDF) {
        buffer_append(out, YDF_HEADER);
    } else if (exporter->format == FORMAT_CSV || exporter->format == FORMAT_TSV) {
        /* Excel needs the byte-order mark to read UTF-8. */
        buffer_printf(out, "%skey%cvalue\n", exporter->for_spreadsheet ? "\xEF\xBB\xBF" : "",
                      delimiter_of(exporter));
    }
}

void exporter_break_off(const struct exporter *exporter, struct buffer *out)
{
    if (exporter->format == FORMAT_YDF) {
        buffer_append(out, YDF_RECORD_MARK);
    } else if (exporter->format == FORMAT_JSONL) {
        buffer_append_text(out, "{\"the dump was cut short here\n");
    } else if (exporter->format == FORMAT_CSV || exporter->format == FORMAT_TSV) {
        buffer_append_text(out, "\"the dump was cut short here\n");
    }
}

static bool format_as_text(struct exporter *exporter, enum cell_form form, struct slice bytes)
{
    exporter->cell.len = 0;
    return cell_format(form, bytes, &exporter->cell) &&
           (form != CELL_TEXT || (text_is_utf8(bytes) && !slice_contains(bytes, slice_of("", 1))));
}

void export_json_string(struct buffer *out, struct slice text)
{
    buffer_append_byte(out, '"');
    for (size_t i = 0; i < text.len; i++) {
        uint8_t byte = (uint8_t)text.data[i];
        if (byte == '"' || byte == '\\') {
            buffer_append_byte(out, '\\');
        }
        if (byte == '\n') {
            buffer_append_text(out, "\\n");
        } else if (byte < 0x20 || byte == 0x7F) {
            buffer_printf(out, "\\u%04x", byte);
        } else {
            buffer_append_byte(out, byte);
        }
    }
    buffer_append_byte(out, '"');
}

void export_json_member(struct exporter *exporter, const char *name, enum cell_form form,
                        struct slice bytes, struct buffer *out)
{
    bool fits = format_as_text(exporter, form, bytes);
    if (!fits) {
        format_as_text(exporter, CELL_HEX, bytes);
    }
    buffer_printf(out, "\"%s%s\":", name, fits ? "" : "_hex");
    struct slice text = buffer_slice(&exporter->cell);
    /* JSON has no word for infinity and NaN, and its readers none for -0 and integers past 2^63. */
    bool is_plain = fits && cell_is_number(form) &&
                    isdigit((unsigned char)text.data[text.len - 1]) && !slice_is(text, "-0") &&
                    (form != CELL_U64 || (uint8_t)bytes.data[0] < 0x80);
    if (is_plain) {
        buffer_append(out, text);
    } else {
        export_json_string(out, text);
    }
}

/*
 * A spreadsheet that expects another delimiter does not see our quotes, and starts a cell after any
 * delimiter or line break. So an apostrophe goes before a formula's sign in those places too.
 */
static void disarm_formulas(struct buffer *cell)
{
    struct buffer safe = {0};
    bool at_start = true;
    for (size_t i = 0; i < cell->len; i++) {
        char byte = cell->data[i];
        bool is_sign = strchr(i == 0 ? "=+-@\t\r" : "=+-@", byte) != NULL;
        if (at_start && is_sign) {
            buffer_append_byte(&safe, '\'');
        }
        buffer_append_byte(&safe, (uint8_t)byte);
        at_start = strchr(",;\t\r\n", byte) != NULL ||
                   (at_start && (isspace((unsigned char)byte) || byte == '"'));
    }
    buffer_set(cell, buffer_slice(&safe));
    buffer_fini(&safe);
}

static bool add_cell(struct exporter *exporter, enum cell_form form, struct slice bytes,
                     struct buffer *out)
{
    if (!format_as_text(exporter, form, bytes)) {
        return false;
    }
    struct buffer *cell = &exporter->cell;
    bool is_number = cell_is_number(form) && isdigit((unsigned char)cell->data[cell->len - 1]);
    bool guards = exporter->for_spreadsheet && !is_number;
    if (guards) {
        disarm_formulas(cell);
    }
    csv_write_cell(out, buffer_slice(cell), delimiter_of(exporter), guards);
    return true;
}

static bool add_row(struct exporter *exporter, struct slice key, struct slice value,
                    struct buffer *out, struct error *error)
{
    if (!add_cell(exporter, exporter->key_form, key, out)) {
        return fail(error, "key \"%s\" cannot be written in this form; use --keys %s",
                    text_show(key).text, key.len == 8 ? "u64, escaped or hex" : "escaped or hex");
    }
    buffer_append_byte(out, (uint8_t)delimiter_of(exporter));
    return add_cell(exporter, exporter->value_form, value, out) ||
           fail(error,
                "the value of key \"%s\" cannot be written in this form; use --values escaped "
                "or hex",
                text_show(key).text);
}

static bool add_line(const struct exporter *exporter, struct slice key, struct slice value,
                     struct buffer *out, struct error *error)
{
    bool breaks =
        exporter->value_form == CELL_TEXT && value.len > 0 &&
        (memchr(value.data, '\n', value.len) != NULL || value.data[value.len - 1] == '\r');
    return (!breaks && cell_format(exporter->value_form, value, out)) ||
           fail(error,
                "the value of key \"%s\" cannot be written as one line in this form; use "
                "--values escaped",
                text_show(key).text);
}

void export_for_people(enum cell_form form, struct slice bytes, struct buffer *out)
{
    if (!cell_format(form, bytes, out)) {
        cell_format(CELL_ESCAPED, bytes, out);
    }
}

static void add_pair(struct exporter *exporter, struct slice key, struct slice value,
                     struct buffer *out)
{
    if (exporter->format == FORMAT_UNKNOWN) {
        export_for_people(exporter->key_form, key, out);
        if (!exporter->keys_only) {
            buffer_append_byte(out, '\t');
            export_for_people(exporter->value_form, value, out);
        }
        return;
    }
    buffer_append_byte(out, '{');
    export_json_member(exporter, "key", exporter->key_form, key, out);
    if (!exporter->keys_only) {
        buffer_append_byte(out, ',');
        export_json_member(exporter, "value", exporter->value_form, value, out);
    }
    buffer_append_byte(out, '}');
}

bool exporter_add(struct exporter *exporter, struct slice key, struct slice value,
                  struct buffer *out, struct error *error)
{
    if (exporter->format == FORMAT_YDF) {
        uint64_t sizes[] = {key.len, value.len};
        buffer_append(out, YDF_RECORD_MARK);
        buffer_append(out, slice_of(sizes, sizeof sizes));
        buffer_append(out, key);
        buffer_append(out, value);
        return true;
    }
    bool ok = true;
    if (exporter->format == FORMAT_LINES) {
        ok = add_line(exporter, key, value, out, error);
    } else if (exporter->format == FORMAT_CSV || exporter->format == FORMAT_TSV) {
        ok = add_row(exporter, key, value, out, error);
    } else {
        add_pair(exporter, key, value, out);
    }
    buffer_append_byte(out, '\n');
    return ok;
}
