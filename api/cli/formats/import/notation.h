/* Numbers and dates in forms that mean different things in different countries. */
#pragma once

#include "api/common/base/buffer.h"

enum date_order {
    DATE_ORDER_UNKNOWN,
    DATE_DAY_FIRST,
    DATE_MONTH_FIRST,
};

/* A zeroed one changes nothing. */
struct notation {
    bool has_decimal_comma;
    /* One character, or empty. A space or an apostrophe also stands for its typographic kinds. */
    struct slice thousands;
    enum date_order date_order;
};

enum notation_fit {
    /* A blank, or a number or time that needs no change. */
    NOTATION_PLAIN,
    NOTATION_NUMBER,
    NOTATION_DATE,
    NOTATION_TEXT,
    /* As 1.200 beside decimal commas, which would later be read as 1.2. */
    NOTATION_STRAY_POINT,
    /* A date only with its day and month the other way round. */
    NOTATION_OTHER_ORDER,
};

static inline bool notation_is_set(const struct notation *notation)
{
    return notation->has_decimal_comma || notation->thousands.len > 0 ||
           notation->date_order != DATE_ORDER_UNKNOWN;
}

/* Appends the plain form, as 1200.5 or 2024-03-01T13:05, for NOTATION_NUMBER and NOTATION_DATE. */
enum notation_fit notation_rewrite(const struct notation *notation, struct slice cell,
                                   struct buffer *out);
/* Whether the cell is a number such as 1.200 to one who writes decimal commas. */
bool notation_has_thousands_points(struct slice cell);
