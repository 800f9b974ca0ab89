#include "api/formats/format.h"

#include "api/base/text.h"
#include "api/formats/codec.h"

static const struct {
    const char *name;
    const char *ending;
    enum format format;
} formats[] = {
    {"lines", ".txt", FORMAT_LINES},   {"csv", ".csv", FORMAT_CSV},
    {"tsv", ".tsv", FORMAT_TSV},       {"tsv", ".tab", FORMAT_TSV},
    {"jsonl", ".jsonl", FORMAT_JSONL}, {"jsonl", ".ndjson", FORMAT_JSONL},
    {"jsonl", ".json", FORMAT_JSONL},  {"ydf", ".ydf", FORMAT_YDF},
};

enum format format_of_name(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (strcasecmp(name, formats[i].name) == 0) {
            return formats[i].format;
        }
    }
    return FORMAT_UNKNOWN;
}

enum format format_of_path(const char *path)
{
    struct slice name = slice_of_text(path);
    codec_of_path(&name);
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (text_has_ending(name, formats[i].ending)) {
            return formats[i].format;
        }
    }
    return FORMAT_UNKNOWN;
}
