#include "tests/unit/transcript.h"

#include "api/cli/formats/import/chunk_reader.h"

/* Not 0, and near a carry into the next byte. */
enum {
    LAST_NUMBER = 250
};

static struct buffer *notes;

static void take_note(const char *message)
{
    buffer_printf(notes, "%s\n", message);
}

static void add(struct transcript *transcript, struct slice key, struct slice value)
{
    buffer_append_sized(&transcript->records, key);
    buffer_append_sized(&transcript->records, value);
    transcript->count++;
}

static void read_records(struct transcript *transcript, struct importer *importer, size_t most)
{
    struct import_record record;
    bool found;
    while (transcript->count < most &&
           importer_next(importer, &record, &found, &transcript->error) && found) {
        uint64_t number = __builtin_bswap64(LAST_NUMBER + transcript->count + 1);
        add(transcript, record.key.data != NULL ? record.key : slice_of(&number, 8), record.value);
    }
}

static void read_chunks(struct transcript *transcript, struct importer *importer, size_t threads,
                        size_t most)
{
    struct chunk_reader *reader = chunk_reader_new(importer, threads, &transcript->error);
    if (reader == NULL) {
        return;
    }
    chunk_reader_number_after(reader, LAST_NUMBER);
    struct chunk_builder builder;
    chunk_builder_init(&builder);
    bool ok;
    do {
        ok = chunk_reader_next(reader, &builder, &transcript->error);
        struct chunk chunk = chunk_builder_view(&builder);
        for (size_t i = 0; i < chunk.count && transcript->count < most; i++) {
            add(transcript, chunk_key(&chunk, i), chunk_value(&chunk, i));
        }
    } while (ok && builder.count > 0 && transcript->count < most);
    chunk_builder_fini(&builder);
    chunk_reader_free(reader);
}

void transcript_init(struct transcript *transcript, FILE *file, struct import_spec spec,
                     size_t threads, size_t most)
{
    *transcript = (struct transcript){0};
    notes = &transcript->notes;
    spec.note = take_note;
    struct importer *importer = importer_new(file, &spec, &transcript->error);
    if (importer != NULL && threads == 0) {
        read_records(transcript, importer, most);
    } else if (importer != NULL) {
        read_chunks(transcript, importer, threads, most);
    }
    if (importer != NULL && transcript->error.message[0] == '\0') {
        struct schema columns = {0};
        importer_columns(importer, &columns);
        schema_print(&columns, &transcript->columns);
        schema_fini(&columns);
    }
    importer_free(importer);
    notes = NULL;
    if (transcript->count == most) {
        transcript->notes.len = 0;
        transcript->columns.len = 0;
        transcript->error.message[0] = '\0';
    }
}

void transcript_fini(struct transcript *transcript)
{
    buffer_fini(&transcript->records);
    buffer_fini(&transcript->notes);
    buffer_fini(&transcript->columns);
}

bool transcript_equal(const struct transcript *a, const struct transcript *b)
{
    return slice_equal(buffer_slice(&a->records), buffer_slice(&b->records)) &&
           slice_equal(buffer_slice(&a->notes), buffer_slice(&b->notes)) &&
           slice_equal(buffer_slice(&a->columns), buffer_slice(&b->columns)) &&
           strcmp(a->error.message, b->error.message) == 0;
}
