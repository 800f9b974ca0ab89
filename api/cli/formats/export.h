/* Writes records in any format, such that importing gives the same records back. */
#pragma once

#include "api/cli/formats/byte_form.h"
#include "api/cli/formats/format.h"

/* Excel needs it to read UTF-8. */
#define EXPORT_BYTE_ORDER_MARK "\xEF\xBB\xBF"

/* Zero it and set the members before `cell`. */
struct exporter {
    /* FORMAT_UNKNOWN is for people: key, a tab and value, whatever bytes they have. */
    enum format format;
    enum byte_form key_form;
    enum byte_form value_form;
    bool keys_only;
    /* For CSV and TSV: no cell can run as a formula, at the price of an apostrophe before it. */
    bool for_spreadsheet;
    struct buffer cell;
};

void exporter_fini(struct exporter *exporter);

/* These append to `out`. */
void exporter_start(const struct exporter *exporter, struct buffer *out);
/* Fails for a record that the format cannot hold. */
bool exporter_add(struct exporter *exporter, struct slice key, struct slice value,
                  struct buffer *out, struct error *error);
/* Half a record. No format has an end mark, so this shows a stream's reader that it is not whole.
 */
void exporter_break_off(const struct exporter *exporter, struct buffer *out);

/* A member "NAME": with the bytes in this form, or "NAME_hex": if they do not fit it. */
void export_json_member(struct exporter *exporter, const char *name, enum byte_form form,
                        struct slice bytes, struct buffer *out);
/* A quoted cell of CSV or TSV that no spreadsheet runs as a formula. */
void export_disarmed(struct buffer *out, struct slice text, char delimiter);
/* How many of a terminal's columns escaped text takes. */
size_t export_width(struct slice text);
/* The bytes in this form, or escaped if they do not fit it. */
void export_for_people(enum byte_form form, struct slice bytes, struct buffer *out);
