/* The FlatBuffers of Arrow's IPC format, version 5. Each function gives one to `take`. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The members of Arrow's union of types that we write. */
/* NOLINTNEXTLINE(performance-enum-size): C17 cannot give an enum a base type. */
enum arrow_type {
    ARROW_INT = 2,
    ARROW_FLOAT = 3,
    ARROW_BINARY = 4,
    ARROW_UTF8 = 5,
    ARROW_BOOL = 6,
    ARROW_DECIMAL = 7,
    ARROW_DATE = 8,
    ARROW_TIMESTAMP = 10,
    ARROW_DURATION = 18,
};

struct arrow_field {
    const char *name;
    enum arrow_type type;
    bool is_unsigned;
    bool is_json;
    /* As a column has them. */
    int32_t precision;
    int32_t scale;
    /* NULL unless it is a moment. */
    const char *zone;
};

/* These three are as the format stores them. */
struct arrow_node {
    int64_t rows;
    int64_t nulls;
};

struct arrow_span {
    int64_t offset;
    int64_t size;
};

struct arrow_block {
    int64_t offset;
    /* An int32 and its padding. */
    int64_t metadata_size;
    int64_t body_size;
};

struct arrow_sink {
    void (*take)(void *context, const void *bytes, size_t size);
    void *context;
};

void arrow_metadata_schema(const struct arrow_field *fields, size_t width, struct arrow_sink sink);
void arrow_metadata_batch(const struct arrow_node *nodes, size_t width,
                          const struct arrow_span *spans, size_t span_count, int64_t body_size,
                          struct arrow_sink sink);
void arrow_metadata_footer(const struct arrow_field *fields, size_t width,
                           const struct arrow_block *blocks, size_t count, struct arrow_sink sink);

#ifdef __cplusplus
}
#endif
