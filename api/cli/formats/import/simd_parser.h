/* What the importer asks of simdjson: the members of a JSON object, and whether text is UTF-8. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* This many bytes after a text must be readable. */
#define SIMD_PADDING 64

/* NOLINTNEXTLINE(performance-enum-size): C17 cannot give it a smaller type. */
enum simd_type {
    SIMD_STRING,
    SIMD_INTEGER,
    SIMD_OTHER,
};

struct simd_member {
    const char *name;
    size_t name_len;
    enum simd_type type;
    /* The type says which of these is set. */
    const char *string;
    size_t string_len;
    int64_t integer;
};

struct simd_parser;

struct simd_parser *simd_parser_new(void);
/* NULL is allowed. */
void simd_parser_free(struct simd_parser *parser);

/*
 * Says that the texts to come are parts of this one, in order, which makes them quicker to read.
 * It must stay as it is until the next call of this function or the last read.
 */
void simd_parser_expect(struct simd_parser *parser, const char *text, size_t len);
/*
 * True only if the text is one JSON object, in which no object has a name twice and no number is
 * near or past the limits of its type. `count` gets the number of its members.
 */
bool simd_parser_read(struct simd_parser *parser, const char *text, size_t len, size_t *count);
/* Those of the object just read, in its order; valid until the next read. */
const struct simd_member *simd_parser_members(struct simd_parser *parser);

bool simd_is_utf8(const char *text, size_t len);

#ifdef __cplusplus
}
#endif
