/* The ways in which a key or a value is written as text. */
#pragma once

#include "api/common/base/buffer.h"
#include "api/common/base/error.h"

enum byte_form {
    /* The bytes themselves. */
    BYTE_FORM_TEXT,
    /* With \xNN for what is not printable, and \\ for the backslash. */
    BYTE_FORM_ESCAPED,
    BYTE_FORM_HEX,
    /* Eight big-endian bytes, as line numbers are stored. */
    BYTE_FORM_U64,
    /* Eight little-endian bytes, as the numeric merge operators want them. */
    BYTE_FORM_I64,
    BYTE_FORM_F64,
    BYTE_FORMS,
};

static inline bool byte_form_is_number(enum byte_form form)
{
    return form >= BYTE_FORM_U64;
}

/* BYTE_FORMS if the name is none of theirs. */
enum byte_form byte_form_of_name(const char *name);
/* The number form of a numeric operator, else `otherwise`. */
enum byte_form byte_form_of_operator(const char *name, enum byte_form otherwise);

/* `bytes` points into `text` or `scratch`. */
bool byte_form_parse(enum byte_form form, struct slice text, struct buffer *scratch,
                     struct slice *bytes, struct error *error);
/* Appends. False for a number form and bytes that are not eight. */
bool byte_form_write(enum byte_form form, struct slice bytes, struct buffer *out);
