/* Records without columns as the two columns `key` and `value`, in the forms of an exporter. */
#pragma once

#include "api/cli/formats/export.h"
#include "api/common/records/chunk.h"
#include "api/common/records/row_batch.h"

/* Into a zeroed schema. */
void pairs_describe(const struct exporter *forms, struct schema *columns);
/* Fails for a key or a value that is not of its form. */
bool pairs_add(const struct exporter *forms, const struct chunk *records,
               struct row_builder *builder, struct error *error);
