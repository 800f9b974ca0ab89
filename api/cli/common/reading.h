/* How the command's options say that files are to be read. */
#pragma once

#include "api/cli/common/cli.h"
#include "api/cli/formats/import/import.h"

/* It must stay where it is, as the spec points into it. */
struct reading {
    struct import_spec spec;
    struct conversion conversion;
};

/* Finish it even if this fails. A zeroed one may be finished too. */
bool reading_init(struct reading *reading, struct cli *cli);
void reading_fini(struct reading *reading);

/* After the last file: fails if an option about cells has met no column that it could be for. */
bool reading_check(const struct reading *reading, struct cli *cli);
