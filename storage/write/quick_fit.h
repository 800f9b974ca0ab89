/*
 * A short cut for fit.c. Most records show from their bytes alone that they fit,
 * which takes a third of the time of decoding them.
 */
#pragma once

#include "api/common/records/decoder.h"

/* They are declared rows, CSV, or JSON with names that need no escape. */
bool quick_fit_suits(const struct schema *columns);
/*
 * True only if the decoder's columns hold the record as they are, and any key column of CSV or JSON
 * has the very text of the key. It uses the decoder's memory, and gives no cells.
 */
bool quick_fit_is_sure(struct decoder *decoder, struct slice key, struct slice value);
