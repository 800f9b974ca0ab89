#include "api/cli/formats/format.h"

#include "api/cli/formats/codec.h"
#include "api/common/base/text.h"

static const struct {
    const char *name;
    const char *ending;
    enum format format;
} formats[] = {
    {"lines", ".txt", FORMAT_LINES},
    {"csv", ".csv", FORMAT_CSV},
    {"tsv", ".tsv", FORMAT_TSV},
    {"tsv", ".tab", FORMAT_TSV},
    {"jsonl", ".jsonl", FORMAT_JSONL},
    {"jsonl", ".ndjson", FORMAT_JSONL},
    {"jsonl", ".json", FORMAT_JSONL},
    {"ydf", ".ydf", FORMAT_YDF},
    {"parquet", ".parquet", FORMAT_PARQUET},
    {"parquet", ".pq", FORMAT_PARQUET},
    {"arrow", ".arrow", FORMAT_ARROW},
    {"arrow", ".feather", FORMAT_ARROW},
    {"arrow", ".ipc", FORMAT_ARROW},
    {"arrows", ".arrows", FORMAT_ARROW_STREAM},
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
    codec_strip_ending(&name);
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        if (text_has_ending(name, formats[i].ending)) {
            return formats[i].format;
        }
    }
    return FORMAT_UNKNOWN;
}

static const char *find_ending(struct slice name, const char *const *endings, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (text_has_ending(name, endings[i])) {
            return endings[i];
        }
    }
    return NULL;
}

const char *format_foreign_ending(const char *path)
{
    static const char *const endings[] = {
        ".xlsx",    ".xlsm",   ".xlsb",    ".xls", ".ods",    ".numbers",  ".orc",
        ".avro",    ".xml",    ".html",    ".htm", ".yaml",   ".yml",      ".toml",
        ".sql",     ".sqlite", ".sqlite3", ".db",  ".duckdb", ".dbf",      ".mdb",
        ".pkl",     ".pickle", ".npy",     ".npz", ".h5",     ".hdf5",     ".nc",
        ".mat",     ".rds",    ".rdata",   ".sav", ".dta",    ".sas7bdat", ".bson",
        ".msgpack", ".cbor",   ".geojson", ".pdf", ".docx",   ".tar"};
    struct slice name = slice_of_text(path);
    codec_of_path(&name);
    return find_ending(name, endings, COUNT_OF(endings));
}

const char *format_foreign_compression(const char *path)
{
    static const char *const endings[] = {".bz2",  ".zip",  ".7z",  ".rar",  ".lz4",    ".lz",
                                          ".lzma", ".lzo",  ".br",  ".sz",   ".snappy", ".z",
                                          ".tgz",  ".tbz2", ".txz", ".gzip", ".zstd"};
    struct slice name = slice_of_text(path);
    return codec_of_path(&name) == CODEC_NONE ? find_ending(name, endings, COUNT_OF(endings))
                                              : NULL;
}
