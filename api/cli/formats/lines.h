/* The lines of a text, whatever its byte-order mark, encoding and line ends. */
#pragma once

#include <iconv.h>

#include "api/cli/formats/input.h"
#include "api/cli/formats/json_array.h"

#define LINES_MAX_BYTES (64 * MIB)

/* How an attempt to get the next piece of text came out. */
enum lines_step {
    LINES_MORE,
    LINES_ENDED,
    /* The input's deadline came first. */
    LINES_LATE,
    /* The text stops short at bytes that are not in the encoding. */
    LINES_UNDECODABLE,
    /* Only this one sets the error. */
    LINES_FAILED,
};

struct lines {
    struct input *input;
    /* Unless NULL, this appends the text, which its owner has taken earlier with lines_fetch. */
    enum lines_step (*supply)(void *supplier, struct buffer *text, struct error *error);
    void *supplier;
    /* NULL for UTF-8, which passes as it is. */
    const char *encoding;
    iconv_t converter;
    struct buffer undecoded;
    struct buffer text;
    size_t position;
    bool ended;
    /* '\r' in a text that has no '\n'. */
    char terminator;
    /* Of the last line given, from 1. */
    uint64_t number;
    /* Whether the last line ended in "\r\n". */
    bool had_return;
    /* The lines are the elements of a JSON array, or objects that took several lines each. */
    bool is_array;
    struct json_array array;
    /* How many filled lines at the end are left out, and the text that may be those. */
    uint64_t last_to_skip;
    struct buffer held;
};

/*
 * Takes the content of `start`, the first bytes of the input. `encoding` may be NULL. Call
 * lines_fini whether or not it succeeds.
 */
bool lines_init(struct lines *lines, struct input *input, struct buffer *start,
                const char *encoding, uint64_t last_to_skip, struct error *error);
void lines_fini(struct lines *lines);

/* If what is left of the text needs json_array.h, its elements become the lines. */
bool lines_open_array(struct lines *lines, struct error *error);

/* What messages call the thing that `number` counts. */
static inline const char *lines_unit(const struct lines *lines)
{
    if (!lines->is_array) {
        return "line";
    }
    return lines->array.is_bare ? "object" : "element";
}

/* A reader of just the text that is in memory, for looking ahead. It needs no lines_fini. */
struct lines lines_preview(const struct lines *lines);

/*
 * Reads the next piece of text into `piece`, which is empty or as a LINES_LATE left it. The lines
 * that are being given are not affected.
 */
enum lines_step lines_fetch(struct lines *lines, struct buffer *piece, struct error *error);

/* Without its line end; valid until the next call. line->data is NULL after the last. */
bool lines_next(struct lines *lines, struct slice *line, struct error *error);
/* Passes the lines up to and including that number. */
bool lines_skip_to(struct lines *lines, uint64_t number, struct error *error);
/* Fails, and says what to do, unless the line is UTF-8. */
bool lines_check_utf8(const struct lines *lines, struct slice line, struct error *error);
