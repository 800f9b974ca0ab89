/*
 * The first two bytes choose the format and the options; the rest is the file. Reading it in chunks
 * must give the same as reading it a record at a time.
 */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/transcript.h"

/* A small compressed file can hold very many. */
enum {
    MAX_RECORDS = 1000
};

static void transcribe(struct transcript *transcript, struct slice text, struct import_spec spec,
                       size_t threads)
{
    FILE *file = fmemopen((void *)text.data, text.len, "r");
    require(file != NULL);
    transcript_init(transcript, file, spec, threads, MAX_RECORDS);
    fclose(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 3) {
        return 0;
    }
    static const char *const names[] = {NULL, "key", "value", "2"};
    struct import_spec spec = {
        .format = data[0] % (FORMAT_YDF + 1),
        .value_form = data[0] / (FORMAT_YDF + 1) % BYTE_FORMS,
        .key = names[data[1] & 3],
        .value = names[data[1] >> 2 & 3],
        .no_header = data[1] & 16,
        .no_quotes = data[1] & 32,
        .backslashes = size % 3 == 0,
        .short_rows = size % 5 == 0,
        .keeps_empty_rows = size % 7 == 0,
        .skips_survey = size % 2 == 0,
        .encoding = data[1] & 64 ? "windows-1252" : NULL,
        .piece_bytes = data[1] & 128 ? 4 * KIB : 8 + size % 32,
    };
    struct slice text = slice_of(data + 2, size - 2);
    struct transcript records;
    struct transcript chunks;
    transcribe(&records, text, spec, 0);
    transcribe(&chunks, text, spec, 1);
    require(transcript_equal(&records, &chunks));
    transcript_fini(&records);
    transcript_fini(&chunks);
    return 0;
}
