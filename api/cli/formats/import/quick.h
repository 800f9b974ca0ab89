/*
 * Short cuts for ordinary lines. Each either gives the very text of the key and the value that
 * importer_next would find in the line, or declines, and leaves the line to importer_next. So they
 * never decide that a line is wrong, and may decline whenever they are in doubt.
 *
 * The line must be UTF-8, start a record other than the first, and have SIMD_PADDING readable bytes
 * after it. The record must be zeroed.
 */
#pragma once

#include "api/cli/formats/import/importer.h"
#include "api/cli/formats/import/simd_parser.h"

bool quick_table_read(struct importer *importer, struct slice line, struct import_record *record);

/* What quick_json_read keeps from line to line. */
struct quick_json;

struct quick_json *quick_json_new(void);
/* NULL is allowed. */
void quick_json_free(struct quick_json *json);
/* The lines to come are those of this text, in order. It must stay as it is until the last. */
void quick_json_expect(struct quick_json *json, const struct importer *importer, struct slice text);
bool quick_json_read(struct importer *importer, struct quick_json *json, struct slice line,
                     struct import_record *record);
