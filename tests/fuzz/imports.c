/* The first two bytes choose the format and the options; the rest is the file. */
#include "api/formats/import/import.h"
#include "tests/fuzz/fuzz.h"

/* A small compressed file can hold very many. */
enum {
    MAX_RECORDS = 1000
};

static void take_note(const char *message)
{
    touch(slice_of_text(message));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 3) {
        return 0;
    }
    static const char *const names[] = {NULL, "key", "value", "2"};
    struct import_spec spec = {
        .format = data[0] % (FORMAT_YDF + 1),
        .value_form = data[0] / (FORMAT_YDF + 1) % CELL_FORMS,
        .key = names[data[1] & 3],
        .value = names[data[1] >> 2 & 3],
        .no_header = data[1] & 16,
        .no_quotes = data[1] & 32,
        .encoding = data[1] & 64 ? "windows-1252" : NULL,
        .note = take_note,
    };
    FILE *file = fmemopen((void *)(data + 2), size - 2, "r");
    require(file != NULL);
    struct error error = {0};
    struct importer *importer = importer_new(file, &spec, &error);
    bool ok = importer != NULL;
    bool found = true;
    for (size_t i = 0; ok && found && i < MAX_RECORDS; i++) {
        struct import_record record;
        ok = importer_next(importer, &record, &found, &error);
        if (ok && found) {
            touch(record.key);
            touch(record.value);
        }
    }
    require(ok || error.message[0] != '\0');
    importer_free(importer);
    fclose(file);
    return 0;
}
