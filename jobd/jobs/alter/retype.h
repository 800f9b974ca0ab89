/* Gives a stored cell the type that an alter asks for, if nothing of its value is lost. */
#pragma once

#include "api/common/records/cell.h"

/*
 * `is_spelt` if the cell is the text of a CSV cell or of a key, whatever its column's type. A
 * member of JSON comes as JSON. The cell may point into `room` afterwards.
 */
bool retype_cell(struct cell *cell, const struct column *from, const struct column *to,
                 bool is_spelt, struct arena *room, struct error *error);
