/* Adds the rows of a request to a small write. Columns that a row leaves out keep their cells. */
#pragma once

#include "jobd/requests/handlers.h"
#include "storage/interface/small_write.h"

bool upsert_rows(const struct exchange *exchange, struct small_write *write, struct error *error);
