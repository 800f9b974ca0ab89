/* The ways in which a key or a value is written as text. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

enum cell_form {
    /* The bytes themselves. */
    CELL_TEXT,
    /* With \xNN for what is not printable, and \\ for the backslash. */
    CELL_ESCAPED,
    CELL_HEX,
    /* Eight big-endian bytes, as line numbers are stored. */
    CELL_U64,
    /* Eight little-endian bytes, as the numeric merge operators want them. */
    CELL_I64,
    CELL_F64,
    CELL_FORMS,
};

static inline bool cell_is_number(enum cell_form form)
{
    return form >= CELL_U64;
}

/* CELL_FORMS if the name is none of theirs. */
enum cell_form cell_form_of_name(const char *name);
/* The number form of a numeric operator, else `otherwise`. */
enum cell_form cell_form_of_operator(const char *name, enum cell_form otherwise);

/* `bytes` points into `text` or `scratch`. */
bool cell_parse(enum cell_form form, struct slice text, struct buffer *scratch, struct slice *bytes,
                struct error *error);
/* Appends. False for a number form and bytes that are not eight. */
bool cell_format(enum cell_form form, struct slice bytes, struct buffer *out);
