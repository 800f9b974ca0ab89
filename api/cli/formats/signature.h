/* Tells from their first bytes the files that would otherwise load as lines of rubbish. */
#pragma once

#include "api/common/base/error.h"
#include "api/common/base/slice.h"

enum {
    /* As many bytes as these need, if the file has them. */
    SIGNATURE_BYTES = 512
};

bool signature_is_zip(struct slice start);
bool signature_is_tar(struct slice start);
/* Parquet or Arrow. A stated format of another kind overrules the doubtful marks. */
bool signature_is_typed(struct slice start, bool is_format_stated);
/* Fails, and says what the file is, if it is not text. A stated format overrules most of them. */
bool signature_check(struct slice start, bool is_format_stated, struct error *error);
