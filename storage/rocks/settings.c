#include "storage/rocks/settings.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"
#include "storage/sync/health.h"

static const char *const compression_names[COMPRESSIONS] = {
    "NONE", "SNAPPY", "ZLIB", "BZIP2", "LZ4", "LZ4HC", "ZSTD",
};

/* As in YakDB, 0 asks for the default. */
static const struct number {
    const char *name;
    size_t offset;
    uint64_t standard;
    uint64_t max;
} numbers[] = {
    {"LRUCacheSize", offsetof(struct settings, cache_size), 0, 1048576 * MIB},
    {"Blocksize", offsetof(struct settings, block_size), 32 * KIB, 1024 * MIB},
    {"WriteBufferSize", offsetof(struct settings, write_buffer_size), 64 * MIB, 65536 * MIB},
    {"BloomFilterBitsPerKey", offsetof(struct settings, bloom_bits), 0, 100},
};

static void set_number(struct settings *settings, const struct number *number, uint64_t value)
{
    *(uint64_t *)((char *)settings + number->offset) = value != 0 ? value : number->standard;
}

static uint64_t get_number(const struct settings *settings, const struct number *number)
{
    return load_u64((const char *)settings + number->offset);
}

struct settings settings_default(void)
{
    struct settings settings = {.compression = COMPRESSION_LZ4, .op = MERGE_REPLACE};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        set_number(&settings, &numbers[i], 0);
    }
    return settings;
}

bool settings_equal(const struct settings *a, const struct settings *b)
{
    bool equal = a->compression == b->compression && a->op == b->op;
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        equal &= get_number(a, &numbers[i]) == get_number(b, &numbers[i]);
    }
    return equal;
}

static bool set_compression(struct settings *settings, struct slice name, struct error *error)
{
    for (int i = 0; i < COMPRESSIONS; i++) {
        if (slice_is(name, compression_names[i])) {
            settings->compression = (enum compression)i;
            return true;
        }
    }
    return fail(
        error, "unknown compression mode \"%s\"; use NONE, SNAPPY, ZLIB, BZIP2, LZ4, LZ4HC or ZSTD",
        text_show(name).text);
}

static bool set(struct settings *settings, struct slice name, struct slice value,
                struct error *error)
{
    if (slice_is(name, "CompressionMode")) {
        return set_compression(settings, value, error);
    }
    if (slice_is(name, "MergeOperator")) {
        return merge_parse(value.len > 0 ? value : slice_of_text("REPLACE"), &settings->op, error);
    }
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        uint64_t number;
        if (!slice_is(name, numbers[i].name)) {
            continue;
        }
        if (!text_parse_u64(value, numbers[i].max, &number)) {
            return fail(error, "option %s is \"%s\"; it must be a number up to %" PRIu64,
                        numbers[i].name, text_show(value).text, numbers[i].max);
        }
        set_number(settings, &numbers[i], number);
        return true;
    }
    return fail(error,
                "unknown option \"%s\"; a table has LRUCacheSize, Blocksize, WriteBufferSize, "
                "BloomFilterBitsPerKey, CompressionMode and MergeOperator",
                text_show(name).text);
}

bool settings_apply(struct settings *settings, const struct slice *pairs, size_t count,
                    struct error *error)
{
    for (size_t i = 0; i + 1 < count; i += 2) {
        if (!set(settings, pairs[i], pairs[i + 1], error)) {
            return false;
        }
    }
    return true;
}

static void describe(struct slice_list *pairs, const char *name, const char *value)
{
    slice_list_add(pairs, slice_of_text(name));
    slice_list_add(pairs, slice_of_text(value));
}

void settings_describe(const struct settings *settings, struct slice_list *pairs)
{
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        char text[24];
        snprintf(text, sizeof text, "%" PRIu64, get_number(settings, &numbers[i]));
        describe(pairs, numbers[i].name, text);
    }
    describe(pairs, "CompressionMode", compression_names[settings->compression]);
    describe(pairs, "MergeOperator", merge_name(settings->op));
}

static bool parse(struct settings *settings, struct slice text, const char *path,
                  struct error *error)
{
    text = text_without_bom(text);
    for (int number = 1; text.len > 0; number++) {
        struct slice line = text_trim(slice_cut(&text, '\n'));
        if (line.len == 0 || line.data[0] == '#') {
            continue;
        }
        struct slice name = text_trim(slice_cut(&line, '='));
        if (!set(settings, name, text_trim(line), error)) {
            return fail_as(error, ERROR_STORAGE, "%s, line %d: %s", path, number, error->message);
        }
    }
    return true;
}

/* RocksDB writes a file OPTIONS-N at each opening. YakDB's operators have other names there. */
static enum merge_operator find_last_operator(const char *folder)
{
    struct error ignored;
    struct slice_list names = {0};
    files_list(folder, &names, &ignored);
    uint64_t newest = 0;
    for (size_t i = 0; i < names.count; i++) {
        struct slice rest = names.items[i];
        uint64_t number;
        if (slice_is(slice_cut(&rest, '-'), "OPTIONS") &&
            text_parse_u64(rest, UINT64_MAX, &number)) {
            newest = MAX(newest, number);
        }
    }
    slice_list_fini(&names);
    char *path = memory_format("%s/OPTIONS-%06" PRIu64, folder, newest);
    struct buffer text = {0};
    files_read(path, &text, &ignored);
    enum merge_operator op = MERGE_REPLACE;
    for (struct slice rest = buffer_slice(&text); rest.len > 0;) {
        struct slice line = text_trim(slice_cut(&rest, '\n'));
        if (slice_is(slice_cut(&line, '='), "merge_operator")) {
            merge_parse(line, &op, &ignored);
        }
    }
    buffer_fini(&text);
    free(path);
    return op;
}

/*
 * Under the default, the operands of another operator would silently replace each other. A file
 * that has appeared meanwhile is that of a table which is just being made.
 */
static bool check_default_operator(const char *path, bool existed, const char *folder,
                                   struct error *error)
{
    enum merge_operator last = find_last_operator(folder);
    return last == MERGE_REPLACE || (!existed && access(path, F_OK) == 0) ||
           fail_as(error, ERROR_STORAGE,
                   "%s is missing or cut short; put it back, or give it the line MergeOperator=%s",
                   path, merge_name(last));
}

bool settings_load(struct settings *settings, uint32_t table, const char *path, const char *folder,
                   struct error *error)
{
    *settings = settings_default();
    struct buffer text = {0};
    bool exists;
    bool ok = files_exists(path, &exists, error) && (!exists || files_read(path, &text, error));
    if (ok) {
        settings->op = MERGE_OPERATORS;
        ok = parse(settings, buffer_slice(&text), path, error);
        if (settings->op == MERGE_OPERATORS) {
            settings->op = MERGE_REPLACE;
            ok = ok && check_default_operator(path, exists, folder, error);
        }
        if (!ok) {
            health_note_damage(table, error->message);
        }
    }
    buffer_fini(&text);
    return ok;
}

void settings_print(const struct settings *settings, struct buffer *text)
{
    struct slice_list pairs = {0};
    settings_describe(settings, &pairs);
    for (size_t i = 0; i < pairs.count; i++) {
        buffer_append(text, pairs.items[i]);
        buffer_append_byte(text, i % 2 == 0 ? '=' : '\n');
    }
    slice_list_fini(&pairs);
}

bool settings_save(const struct settings *settings, const char *path, struct error *error)
{
    struct buffer text = {0};
    settings_print(settings, &text);
    bool ok = files_replace(path, buffer_slice(&text), error);
    buffer_fini(&text);
    return ok;
}
