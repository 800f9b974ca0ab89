#include "api/gateway/scalephant/metadata.h"

#include <yaml.h>

#include "api/common/base/text.h"

#define MAX_METADATA_SIZE MIB

enum {
    /* libyaml compares each directive with all before it. */
    MAX_DIRECTIVES = 16
};

struct parser {
    yaml_parser_t yaml;
    /* The one that was read last. */
    yaml_event_t event;
    struct error *error;
    /* How many bounds its box has, or -1. */
    int64_t bounds;
};

static bool advance(struct parser *parser)
{
    yaml_event_delete(&parser->event);
    return yaml_parser_parse(&parser->yaml, &parser->event) ||
           fail(parser->error, "it is not YAML: %s",
                parser->yaml.problem != NULL ? parser->yaml.problem : "out of memory");
}

static bool require_event(struct parser *parser, yaml_event_type_t type)
{
    return parser->event.type == type ||
           fail(parser->error, "it must be one mapping, of names to numbers and lists of numbers");
}

static bool expect(struct parser *parser, yaml_event_type_t type)
{
    return advance(parser) && require_event(parser, type);
}

static struct slice scalar_of(const struct parser *parser)
{
    return slice_of(parser->event.data.scalar.value, parser->event.data.scalar.length);
}

static bool read_integer(struct parser *parser, int64_t *number)
{
    if (!expect(parser, YAML_SCALAR_EVENT)) {
        return false;
    }
    struct slice text = scalar_of(parser);
    bool is_negative = slice_starts_with(text, slice_of_text("-"));
    uint64_t size;
    if (!text_parse_u64(slice_after(text, is_negative), (uint64_t)INT64_MAX + is_negative, &size)) {
        return fail(parser->error, "\"%s\" is not a 64-bit integer", text_show(text).text);
    }
    *number = (int64_t)(is_negative ? 0 - size : size);
    return true;
}

/* libyaml ends a scalar with a NUL. */
static bool check_float(struct parser *parser)
{
    struct slice text = scalar_of(parser);
    char *end;
    (void)strtod(text.data, &end);
    return (text.len > 0 && end == text.data + text.len) || slice_is(text, ".inf") ||
           slice_is(text, "-.inf") ||
           fail(parser->error, "\"%s\" is not a number", text_show(text).text);
}

/* Takes the rest of a list that has started. */
static bool read_floats(struct parser *parser, int64_t *count)
{
    for (*count = 0; advance(parser); ++*count) {
        if (parser->event.type == YAML_SEQUENCE_END_EVENT) {
            return true;
        }
        if (!require_event(parser, YAML_SCALAR_EVENT) || !check_float(parser)) {
            break;
        }
    }
    return false;
}

static bool read_field(struct parser *parser, struct sstable_metadata *metadata)
{
    struct slice name = scalar_of(parser);
    if (slice_is(name, "tuples")) {
        return read_integer(parser, &metadata->tuples);
    }
    if (slice_is(name, "oldestTuple")) {
        return read_integer(parser, &metadata->oldest);
    }
    if (slice_is(name, "newestTuple")) {
        return read_integer(parser, &metadata->newest);
    }
    if (slice_is(name, "dimensions")) {
        return read_integer(parser, &metadata->dimensions);
    }
    if (slice_is(name, "boundingBoxData")) {
        return expect(parser, YAML_SEQUENCE_START_EVENT) && read_floats(parser, &parser->bounds);
    }
    return fail(parser->error, "it has the unknown field \"%s\"", text_show(name).text);
}

/* libyaml copies such a directive's prefix for every node that uses it, in quadratic time. */
static bool check_no_tag_directive(struct parser *parser)
{
    return parser->event.data.document_start.tag_directives.start ==
               parser->event.data.document_start.tag_directives.end ||
           fail(parser->error, "it has a %%TAG directive; remove it");
}

static bool read_document(struct parser *parser, struct sstable_metadata *metadata)
{
    bool ok = expect(parser, YAML_STREAM_START_EVENT) &&
              expect(parser, YAML_DOCUMENT_START_EVENT) && check_no_tag_directive(parser) &&
              expect(parser, YAML_MAPPING_START_EVENT) && advance(parser);
    while (ok && parser->event.type != YAML_MAPPING_END_EVENT) {
        ok = require_event(parser, YAML_SCALAR_EVENT) && read_field(parser, metadata) &&
             advance(parser);
    }
    return ok && expect(parser, YAML_DOCUMENT_END_EVENT) && expect(parser, YAML_STREAM_END_EVENT);
}

/* At most: each starts with a percent sign, in any encoding. */
static size_t count_directives(struct slice text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.len; i++) {
        count += text.data[i] == '%';
    }
    return count;
}

bool metadata_parse(struct sstable_metadata *metadata, struct slice text, struct error *error)
{
    if (text.len == 0 || text.len > MAX_METADATA_SIZE) {
        return fail(error, "it has %zu bytes; it must have 1 to %zu", text.len, MAX_METADATA_SIZE);
    }
    if (count_directives(text) > MAX_DIRECTIVES) {
        return fail(error, "it has over %d directives or other %% signs", MAX_DIRECTIVES);
    }
    *metadata = (struct sstable_metadata){.tuples = -1, .oldest = INT64_MIN, .newest = INT64_MAX};
    struct parser parser = {.error = error, .bounds = -1};
    if (!yaml_parser_initialize(&parser.yaml)) {
        memory_exhausted();
    }
    yaml_parser_set_input_string(&parser.yaml, (const unsigned char *)text.data, text.len);
    bool ok = read_document(&parser, metadata);
    yaml_event_delete(&parser.event);
    yaml_parser_delete(&parser.yaml);
    if (ok && metadata->tuples < 0) {
        return fail(error, "it does not give the number of tuples");
    }
    bool has_fitting_box =
        parser.bounds <= 0 || (parser.bounds % 2 == 0 && parser.bounds / 2 == metadata->dimensions);
    return ok && (has_fitting_box ||
                  fail(error, "boundingBoxData must have two numbers for each of its dimensions"));
}
