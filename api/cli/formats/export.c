#include "api/cli/formats/export.h"

#include <ctype.h>
#include <locale.h>
#include <wchar.h>

#include "api/cli/formats/csv.h"
#include "api/common/base/scan.h"
#include "api/common/base/text.h"
#include "api/common/records/csv_row.h"
#include "api/common/records/json_text.h"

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
        buffer_printf(out, "%skey%cvalue\n",
                      exporter->for_spreadsheet ? EXPORT_BYTE_ORDER_MARK : "",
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

/* `text` is the bytes themselves, or in exporter->cell. */
static bool format_as_text(struct exporter *exporter, enum byte_form form, struct slice bytes,
                           struct slice *text)
{
    if (form == BYTE_FORM_TEXT) {
        *text = bytes;
        return bytes.len == 0 || (text_is_utf8(bytes) && memchr(bytes.data, 0, bytes.len) == NULL);
    }
    exporter->cell.len = 0;
    bool ok = byte_form_write(form, bytes, &exporter->cell);
    *text = buffer_slice(&exporter->cell);
    return ok;
}

void export_json_member(struct exporter *exporter, const char *name, enum byte_form form,
                        struct slice bytes, struct buffer *out)
{
    struct slice text;
    bool fits = format_as_text(exporter, form, bytes, &text);
    buffer_append_byte(out, '"');
    buffer_append_text(out, name);
    if (!fits) {
        format_as_text(exporter, BYTE_FORM_HEX, bytes, &text);
        buffer_append_text(out, "_hex");
    }
    buffer_append_text(out, "\":");
    /* JSON has no word for infinity and NaN, and its readers none for -0 and integers past 2^63. */
    bool is_plain = fits && byte_form_is_number(form) &&
                    isdigit((unsigned char)text.data[text.len - 1]) && !slice_is(text, "-0") &&
                    (form != BYTE_FORM_U64 || (uint8_t)bytes.data[0] < 0x80);
    if (is_plain) {
        buffer_append(out, text);
    } else {
        json_write_string(out, text);
    }
}

/*
 * A spreadsheet that expects another delimiter does not see our quotes, and starts a cell after any
 * delimiter or line break. So an apostrophe goes before a formula's sign in those places too.
 */
void export_disarmed(struct buffer *out, struct slice text, char delimiter)
{
    struct buffer safe = {0};
    bool at_start = true;
    for (size_t i = 0; i < text.len; i++) {
        char byte = text.data[i];
        bool is_sign = strchr(i == 0 ? "=+-@\t\r" : "=+-@", byte) != NULL;
        if (at_start && is_sign) {
            buffer_append_byte(&safe, '\'');
        }
        buffer_append_byte(&safe, (uint8_t)byte);
        at_start = strchr(",;\t\r\n", byte) != NULL ||
                   (at_start && (isspace((unsigned char)byte) || byte == '"'));
    }
    csv_row_write_cell(out, buffer_slice(&safe), delimiter, true);
    buffer_fini(&safe);
}

static bool add_cell(struct exporter *exporter, enum byte_form form, struct slice bytes,
                     struct buffer *out)
{
    if (byte_form_is_number(form) && !exporter->for_spreadsheet) {
        /* No number needs quotes. */
        return byte_form_write(form, bytes, out);
    }
    struct slice text;
    if (!format_as_text(exporter, form, bytes, &text)) {
        return false;
    }
    bool is_number = byte_form_is_number(form) && isdigit((unsigned char)text.data[text.len - 1]);
    if (exporter->for_spreadsheet && !is_number) {
        export_disarmed(out, text, delimiter_of(exporter));
    } else {
        csv_row_write_cell(out, text, delimiter_of(exporter), false);
    }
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
        exporter->value_form == BYTE_FORM_TEXT && value.len > 0 &&
        (memchr(value.data, '\n', value.len) != NULL || value.data[value.len - 1] == '\r');
    return (!breaks && byte_form_write(exporter->value_form, value, out)) ||
           fail(error,
                "the value of key \"%s\" cannot be written as one line in this form; use "
                "--values escaped",
                text_show(key).text);
}

size_t export_width(struct slice text)
{
    static locale_t utf8;
    if (utf8 == NULL) {
        utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    }
    locale_t before = uselocale(utf8);
    size_t width = 0;
    while (text.len > 0) {
        wchar_t character;
        size_t len = mbrtowc(&character, text.data, text.len, &(mbstate_t){0});
        bool is_character = len > 0 && len <= text.len;
        int columns = is_character ? wcwidth(character) : 1;
        width += columns >= 0 ? (size_t)columns : 1;
        text = slice_after(text, is_character ? len : 1);
    }
    uselocale(before);
    return width;
}

void export_for_people(enum byte_form form, struct slice bytes, struct buffer *out)
{
    if (!byte_form_write(form, bytes, out)) {
        byte_form_write(BYTE_FORM_ESCAPED, bytes, out);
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
