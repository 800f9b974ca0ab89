/*
 * Short cuts for ordinary lines. Each either gives the very text of the key and the value that
 * importer_next would find in the line, or declines, and leaves the line to importer_next. So they
 * never decide that a line is wrong, and may decline whenever they are in doubt.
 *
 * The line must be UTF-8, start a record other than the first, and have SIMD_PADDING readable bytes
 * after it. The record must be zeroed.
 */
#pragma once

#include "api/formats/import/importer.h"
#include "api/formats/import/simd_parser.h"

bool quick_table_read(struct importer *importer, struct slice line, struct import_record *record);
bool quick_json_read(struct importer *importer, struct simd_parser *parser, struct slice line,
                     struct import_record *record);
