#include "api/cli/formats/import/block.h"

#include "api/cli/formats/import/quick.h"

void block_init(struct block *block, const struct importer *importer)
{
    *block = (struct block){0};
    chunk_builder_init(&block->records);
    importer_copy_init(&block->importer, importer);
    if (importer->spec.format == FORMAT_JSONL) {
        block->json = quick_json_new();
    }
}

void block_fini(struct block *block)
{
    chunk_builder_fini(&block->records);
    importer_copy_fini(&block->importer);
    quick_json_free(block->json);
}

/* As lines_next, for a text that has a line left and ends with a line end. */
static struct slice next_whole_line(struct lines *lines)
{
    const char *start = lines->text.data + lines->position;
    const char *end = memchr(start, lines->terminator, lines->text.len - lines->position);
    size_t len = (size_t)(end - start);
    lines->position += len + 1;
    lines->number++;
    return slice_of(start, len > 0 && end[-1] == '\r' ? len - 1 : len);
}

static bool read_quickly(struct block *block, struct import_record *record)
{
    struct importer *importer = &block->importer;
    struct slice line = next_whole_line(&importer->lines);
    *record = (struct import_record){0};
    bool ok = true;
    if (importer->spec.format == FORMAT_LINES) {
        record->value = line;
    } else if (importer->spec.format == FORMAT_JSONL) {
        ok = quick_json_read(importer, block->json, line, record);
    } else {
        ok = quick_table_read(importer, line, record);
    }
    if (!ok || (record->key.data == NULL && importer->value_form == BYTE_FORM_TEXT)) {
        return ok;
    }
    struct error ignored;
    return importer_parse_cells(importer, record, &ignored);
}

static bool read_in_full(struct importer *importer, struct import_record *record)
{
    struct error ignored;
    bool found;
    bool had_noted = importer->has_noted_encoding;
    return importer_next(importer, record, &found, &ignored) && found &&
           importer->has_noted_encoding == had_noted;
}

void block_parse(struct block *block, struct buffer *text, size_t start, bool has_noted_encoding)
{
    struct importer *importer = &block->importer;
    struct lines *lines = &importer->lines;
    chunk_builder_clear(&block->records);
    survey_fini(&importer->survey);
    importer->has_huge_key = false;
    block->bytes = 0;
    block->lines = 0;
    block->ending = importer->ending = TOTALS_NO_ROW;
    block->left_out = importer->left_out = (struct left_out){0};

    memset(buffer_extend(text, SIMD_PADDING), 0, SIMD_PADDING);
    text->len -= SIMD_PADDING;
    char *first = text->data + start;
    const char *last = memrchr(first, lines->terminator, text->len - start);
    size_t len = last != NULL ? (size_t)(last - first) + 1 : 0;
    lines->text = (struct buffer){.data = first, .len = len};
    lines->position = 0;
    importer->has_noted_encoding = has_noted_encoding;

    /* Only the format `lines` ever has that note, and after it any bytes will do. */
    bool allows_quick = !importer->shuns_quick_json && !importer_rewrites_rows(importer) &&
                        (has_noted_encoding || simd_is_utf8(first, len));
    if (allows_quick && block->json != NULL) {
        quick_json_expect(block->json, importer, slice_of(first, len));
    }
    bool is_table = importer->spec.format == FORMAT_CSV || importer->spec.format == FORMAT_TSV;
    while (block->bytes < len) {
        uint64_t number = lines->number;
        struct import_record record;
        /* The short cut does not tell a footnote from data, which matters only after a total. */
        bool may_follow_total = is_table && importer->ending != TOTALS_AT_DATA;
        if (!allows_quick || may_follow_total || !read_quickly(block, &record)) {
            lines->position = block->bytes;
            lines->number = number;
            if (!read_in_full(importer, &record)) {
                return;
            }
        }
        chunk_builder_add(&block->records, record.key, record.value);
        block->bytes = lines->position;
        block->left_out = importer->left_out;
        block->ending = importer->ending;
        block->lines += lines->number - number;
    }
}
