/* The one spelling of a value, under which joins compare it. */
#pragma once

#include "api/common/records/cell.h"

/*
 * Equal numbers give equal texts, whether they are of the type i64, f64 or decimal, and so do equal
 * cells of any one other type. A string stays as it is, and so does a text that is not of the type.
 * The result may point into `text`, and lasts until the next call.
 */
struct slice join_key_spell(struct slice text, enum column_type type);
/* The text's number as a decimal without zeros at its end. False if no decimal can hold it. */
bool join_key_read_exactly(struct slice text, struct cell *cell);
