/* The value of one column in one row, its text, and its conversion to other types. */
#pragma once

#include "api/common/base/arena.h"
#include "api/common/records/column.h"

enum {
    NANOS_PER_SECOND = 1000000000
};

/* Which members hold it depends on the type. */
struct cell {
    bool is_null;
    /* Of a decimal: its digits after the point. */
    uint8_t scale;
    enum column_type type;
    /* Also a bool's 0 or 1, a date's days since 1970, and a time's or duration's whole seconds. */
    int64_t i64;
    union {
        double f64;
        /* Its digits without the point. */
        __int128_t decimal;
    };
    /* Text, bytes or JSON. Another type has it only if a decoder found it stored as text. */
    struct slice text;
    /* From 0 up, to be added to the seconds. */
    int32_t nanos;
};

static inline struct cell cell_null(const struct column *column)
{
    return (struct cell){.is_null = true, .type = column->type};
}

/* A time or a duration as one number. */
static inline __int128_t cell_nanoseconds(const struct cell *cell)
{
    return (__int128_t)cell->i64 * NANOS_PER_SECOND + cell->nanos;
}

/* For a column of times or durations. */
static inline int32_t cell_nanos_per_unit(const struct column *column)
{
    static const int32_t nanos[] = {NANOS_PER_SECOND, 1000000, 1000, 1};
    return nanos[column->scale / 3];
}

/* Sets the seconds and nanoseconds. False if there are too many. */
bool cell_set_nanoseconds(struct cell *cell, __int128_t nanoseconds);
/* The scale that a column needs for this time or duration: 0, 3, 6 or 9. */
uint8_t cell_scale_of_seconds(const struct cell *cell);

/*
 * Reads the whole text as a cell of the column's type, in any form that has only one meaning, and
 * never rounds any but an f64. A blank text is null, unless the type is text or bytes. Bytes are
 * written with \xNN and \\. The cell may point into `text` or `room`.
 */
bool cell_read(struct cell *cell, const struct column *column, struct slice text,
               struct arena *room);
/* The same for a field of a tuple, whose bytes have no escapes. It fails as cell_convert does. */
bool cell_read_field(struct cell *cell, const struct column *column, struct slice field,
                     struct arena *room, struct error *error);
/* What cell_read wants, for a message: "an integer", "a date such as 2024-02-29". */
struct cell_wanted {
    char text[80];
};

struct cell_wanted cell_show_wanted(const struct column *column);

/* Appends the one text that cell_read turns back into this cell; nothing for a null. */
void cell_write(const struct cell *cell, struct buffer *out);
/* The same for a field of a tuple or for a key, whose bytes have no escapes. */
void cell_write_field(const struct cell *cell, struct buffer *out);
/* Appends it as a JSON value: a string, unless it is null, a bool, a number or JSON. */
void cell_write_json(const struct cell *cell, struct buffer *out);

/*
 * Gives the cell the column's type and the same value, or fails with the column, the value and
 * what it should have been. Text is read as cell_read does, except that it is taken as it is for
 * bytes, and becomes a string in JSON. The cell may point into `room` afterwards.
 */
bool cell_convert(struct cell *cell, const struct column *column, struct arena *room,
                  struct error *error);
/* Fails with the message that cell_convert gives. */
bool cell_refuse(const struct cell *cell, const struct column *column, struct error *error);
/* Whether a cell that was decoded from untrusted bytes is a value of its column's type. */
bool cell_is_valid(const struct cell *cell, const struct column *column, struct arena *room);
