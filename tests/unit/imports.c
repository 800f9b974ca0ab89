/* The chunk reader against the importer, on random files that are read in tiny pieces. */
#include <pthread.h>
#include <unistd.h>

#include "api/cli/formats/codec.h"
#include "tests/unit/transcript.h"
#include "tests/unit/unit.h"

#define PICK(choices) ((choices)[random_below(COUNT_OF(choices))])

enum {
    FILES = 1500,
    MOST_ROWS = 60
};

struct sample {
    struct buffer text;
    struct import_spec spec;
    const char *line_end;
    /* One choice in this many is odd. Oddities often end the import, so most files have few. */
    size_t rarity;
};

static bool one_in(size_t count)
{
    return random_below(count) == 0;
}

static void add(struct sample *sample, const char *text)
{
    buffer_append_text(&sample->text, text);
}

static void end_line(struct sample *sample)
{
    static const char *const odd[] = {"\n",   "\r\n", "\r",   "\r\r\n", "\n\n",   "\n \n", " \n",
                                      "\t\n", "\f\n", "\n\v", "\n,,\n", "\xFF\n", "\xC3\n"};
    add(sample, one_in(sample->rarity) ? PICK(odd) : sample->line_end);
}

static void write_lines(struct sample *sample)
{
    static const char *const words[] = {"", "", "12", "-7", "ab", "é€", "\\x41", "of some length "};
    sample->spec.format = one_in(2) ? FORMAT_LINES : FORMAT_UNKNOWN;
    for (size_t rows = random_below(MOST_ROWS); rows > 0; rows--) {
        for (size_t count = random_below(5); count > 0; count--) {
            add(sample, PICK(words));
        }
        end_line(sample);
    }
}

static void write_cell(struct sample *sample, bool has_quotes)
{
    static const char *const bare[] = {"1",   "23",  "4.5", "a",         "key",           "é€",
                                       "a b", "abc", "6f",  "123456789", "fourteen bytes"};
    static const char *const quoted[] = {"\"a\"",
                                         "\"a,b\"",
                                         "\"a;b\"",
                                         "\"a\"\"b\"",
                                         "\" a\"",
                                         "\"a \"",
                                         "\"a\tb\"",
                                         "\"\"\"\"",
                                         "\"7\"",
                                         "\"a\n\nb\"",
                                         "\"\n\"",
                                         "\"a\r\nb\"",
                                         "\"a\nb,c\n\"",
                                         "\"1,2\n3,4\n5,6\"",
                                         "\"a longer cell, with a comma\""};
    static const char *const odd[] = {
        "",       "",       " ",         " a",     "a ",  "\"\"", "5\" n",   "\"",
        "a,b",    "a;b",    "a\tb",      "a\rb",   "\va", "\x7F", "\\x",     "\xE9",
        "\"a\" ", "\"a\"b", " \"a\"",    "\" \"",  "\1",  "\\",   "\\\"",    "\\N",
        "Total",  " sum:",  "\"Total\"", "Sum of", "By:", "* a",  "a b c d", "\uFEFFa"};
    if (one_in(sample->rarity)) {
        add(sample, PICK(odd));
    } else if (one_in(8)) {
        /* A space beside a delimiter, at any place in a vector. */
        int len = 1 + (int)random_below(16);
        buffer_printf(&sample->text, "%*s", one_in(2) ? len : -len, "a");
    } else {
        add(sample, has_quotes && one_in(3) ? PICK(quoted) : PICK(bare));
    }
}

static void write_table(struct sample *sample)
{
    static const char *const delimiters[] = {",", ",", ",", ";", "\t", "|", ", ", " ", "x"};
    static const char *const headers[][4] = {
        {"a", "1", "23", "c"}, {"Key", "value", "c", "d"}, {"", "a", "abc", "VALUE"}};
    static const char *const columns[] = {NULL, NULL, NULL, NULL, "1", "2"};
    const char *delimiter = PICK(delimiters);
    const char *const *header = PICK(headers);
    size_t width = 1 + random_below(4);
    bool has_quotes = one_in(2);
    sample->spec.format = one_in(4) ? FORMAT_TSV : FORMAT_CSV;
    sample->spec.delimiter = (char)(one_in(2) ? delimiter[0] : 0);
    sample->spec.key = PICK(columns);
    sample->spec.value = PICK(columns);
    sample->spec.no_header = one_in(5);
    sample->spec.has_header = !sample->spec.no_header && !one_in(4);
    sample->spec.totals = random_below(3);
    sample->spec.last_to_skip = one_in(6) ? random_below(3) : 0;
    sample->spec.needs_keys = sample->spec.key != NULL && one_in(2);
    sample->spec.no_quotes = one_in(8);
    sample->spec.backslashes = one_in(4);
    sample->spec.short_rows = one_in(4);
    sample->spec.keeps_empty_rows = one_in(4);
    for (size_t row = 0, rows = random_below(MOST_ROWS); row < rows; row++) {
        bool is_header = row == 0 || one_in(4 * sample->rarity);
        bool is_blank = row > 0 && one_in(sample->rarity);
        size_t cells = one_in(4 * sample->rarity) ? 1 + random_below(4) : width;
        for (size_t i = 0; i < cells; i++) {
            add(sample, i > 0 ? delimiter : "");
            if (is_header) {
                buffer_printf(&sample->text, has_quotes && one_in(2) ? "\"%s\"" : "%s", header[i]);
            } else if (!is_blank) {
                write_cell(sample, has_quotes);
            }
        }
        end_line(sample);
    }
}

static void write_json_value(struct sample *sample)
{
    static const char *const usual[] = {"\"a\"",
                                        "\"6f\"",
                                        "\"é\\u00e9\\n\"",
                                        "\"\\ud83d\\uDE00\"",
                                        "\"\\\\u0000\"",
                                        "0",
                                        "-0",
                                        "-0.0",
                                        "12",
                                        "1.50",
                                        "1e2",
                                        "1e-7",
                                        "1E+20",
                                        "0.1234567890123456",
                                        "true",
                                        "9223372036854775807",
                                        "-9223372036854775808",
                                        "[1,{\"a\":2.0}]",
                                        "{\"a\":{\"a\":[]}}"};
    static const char *const odd[] = {"null",
                                      "\"\"",
                                      "\"\\u0000\"",
                                      "\"\\ud800\"",
                                      "\"\\udc00\"",
                                      "\"\\ud800\\u0041\"",
                                      "\"\\x\"",
                                      "\"\t\"",
                                      "\"\xFF\"",
                                      "9223372036854775808",
                                      "-9223372036854775809",
                                      "18446744073709551616",
                                      "1e308",
                                      "1e309",
                                      "1e-400",
                                      "01",
                                      "1.",
                                      "-",
                                      "NaN",
                                      "tru",
                                      "",
                                      "{\"a\":1,\"a\":2}",
                                      "[{\"a\":1,\"\\u0061\":2}]",
                                      "{\"\\u0000\":1}",
                                      "{\"\":1,\"\":1}",
                                      "[1,]",
                                      "1}{",
                                      "1\n",
                                      "1\f",
                                      "\t1\r"};
    if (one_in(sample->rarity)) {
        add(sample, PICK(odd));
    } else if (one_in(4)) {
        double real = (double)random_below(2000000000) / (double)(1 + random_below(1000000));
        int digits = 1 + (int)random_below(20);
        buffer_printf(&sample->text, "%.*fe%d", digits, real, (int)random_below(24) - 8);
    } else {
        add(sample, PICK(usual));
    }
}

static void write_json(struct sample *sample)
{
    static const char *const layouts[][4] = {
        {"key", "value"},         {"a", "b", "c"},     {"KEY", "Value"}, {"key", "value", "a"},
        {"key_hex", "value_hex"}, {"Key", "KEY", "A"}, {"axxb", "ayxb"}, {"KEY", "key_hex", "a"}};
    static const char *const names[] = {"key", "k\\u0065y", "key_hex", "value", "a", "A", ""};
    static const char *const members[] = {NULL, NULL, NULL, NULL, NULL, NULL, "a", "value", "a.a"};
    static const char *const odd[] = {"[1]", "1", "{", "{}", "\xEF\xBB\xBF{}", " {\"key\" : 1} "};
    const char *const *layout = PICK(layouts);
    sample->spec.format = FORMAT_JSONL;
    sample->spec.key = PICK(members);
    sample->spec.value = PICK(members);
    sample->spec.skips_survey = one_in(2);
    sample->spec.needs_keys = one_in(8);
    for (size_t rows = random_below(MOST_ROWS); rows > 0; rows--) {
        if (one_in(4 * sample->rarity)) {
            add(sample, PICK(odd));
            end_line(sample);
        }
        for (size_t i = 0; layout[i] != NULL; i++) {
            buffer_printf(&sample->text, "%c\"%s\":", i == 0 ? '{' : ',',
                          one_in(sample->rarity) ? PICK(names) : layout[i]);
            write_json_value(sample);
        }
        if (one_in(sample->rarity)) {
            buffer_printf(&sample->text, ",\"%s\":1", PICK(names));
        }
        add(sample, "}");
        end_line(sample);
    }
}

/* Each byte becomes a character, but 0xFF half of a surrogate pair. */
static void widen_to_utf16(struct buffer *text)
{
    struct buffer wide = {0};
    buffer_append_text(&wide, "\xFF\xFE");
    for (size_t i = 0; i < text->len; i++) {
        buffer_append_byte(&wide, (uint8_t)text->data[i]);
        buffer_append_byte(&wide, text->data[i] == '\xFF' ? 0xDC : 0);
    }
    buffer_fini(text);
    *text = wide;
}

static void compress(struct buffer *text)
{
    struct codec *codec = codec_new(CODEC_GZIP, true);
    struct buffer packed = {0};
    struct slice rest = buffer_slice(text);
    while (codec_run(codec, &rest, true, &packed) == CODEC_GOING) {
    }
    codec_free(codec);
    buffer_fini(text);
    *text = packed;
}

static struct conversion *null_conversion(void)
{
    static struct slice words[] = {{"abc", 3}, {"6f", 2}};
    static const struct slice_list nulls = {.items = words, .count = COUNT_OF(words)};
    static const struct slice_list none;
    static struct conversion conversion = {.nulls = &nulls, .only = &none, .as_is = &none};
    return &conversion;
}

static void sample_init(struct sample *sample, void (*write_text)(struct sample *))
{
    static const char *const line_ends[] = {"\n", "\n", "\n", "\r\n", "\r\n", "\r"};
    static const size_t rarities[] = {10, 40, 150, 1000};
    *sample = (struct sample){.line_end = PICK(line_ends), .rarity = PICK(rarities)};
    sample->spec.piece_bytes = 8 + random_below(one_in(2) ? 40 : 300);
    sample->spec.key_form = one_in(10) ? random_below(BYTE_FORMS) : BYTE_FORM_TEXT;
    sample->spec.value_form = one_in(10) ? random_below(BYTE_FORMS) : BYTE_FORM_TEXT;
    sample->spec.may_number_rows = one_in(4);
    sample->spec.path = "day=7/file";
    sample->spec.adds_folders = one_in(10);
    sample->spec.conversion = one_in(10) ? null_conversion() : NULL;
    sample->spec.encoding = one_in(20) ? "windows-1252" : NULL;
    add(sample, one_in(20) ? "\xEF\xBB\xBF" : "");
    write_text(sample);
    if (one_in(15)) {
        widen_to_utf16(&sample->text);
    }
    if (one_in(15)) {
        compress(&sample->text);
    }
    if (one_in(5) && sample->text.len > 4) {
        sample->text.len -= 1 + random_below(4);
    }
}

static void transcribe(struct transcript *transcript, struct sample *sample, size_t threads)
{
    FILE *file = fmemopen((void *)buffer_text(&sample->text), sample->text.len, "r");
    if (file == NULL) {
        memory_exhausted();
    }
    transcript_init(transcript, file, sample->spec, threads, SIZE_MAX);
    fclose(file);
}

static void compare_on_samples(void (*write_text)(struct sample *))
{
    size_t records = 0;
    size_t failures = 0;
    for (size_t i = 0; i < FILES; i++) {
        struct sample sample;
        sample_init(&sample, write_text);
        struct transcript expected;
        struct transcript actual;
        transcribe(&expected, &sample, 0);
        transcribe(&actual, &sample, one_in(10) ? 3 : 1);
        if (!transcript_equal(&expected, &actual)) {
            fprintf(stderr, "file %zu: %zu records and \"%s\", not %zu and \"%s\"\n", i,
                    actual.count, actual.error.message, expected.count, expected.error.message);
            CU_FAIL("the chunks differ from the records");
        }
        records += expected.count;
        failures += expected.error.message[0] != '\0';
        transcript_fini(&expected);
        transcript_fini(&actual);
        buffer_fini(&sample.text);
    }
    /* The samples are of use only if many get far, and many fail. */
    CU_ASSERT(records > 5 * FILES);
    CU_ASSERT(failures > FILES / 20);
}

static void lines_come_out_the_same(void)
{
    compare_on_samples(write_lines);
}

static void tables_come_out_the_same(void)
{
    compare_on_samples(write_table);
}

static void json_comes_out_the_same(void)
{
    compare_on_samples(write_json);
}

/* Lines of one shape, some with a byte changed, added or left out. */
static void write_json_of_one_shape(struct sample *sample)
{
    static const char *const shapes[] = {
        "{\"a\":?,\"b\":?}", "{ \"a\" : ? , \"b\\\"\" : [?, ?] }", "{\"a\":{\"a\":?,\"b\":[]}}",
        "{\"a name of over sixteen bytes\":?,\"a name of over sixteen byte5\":?}"};
    static const char *const values[] = {"\"\"",
                                         "\"a: b\"",
                                         "\"\\\"\\\\\"",
                                         "\"\\u00e9\\ud7ff\\u0001\"",
                                         "\"a text of more than sixteen bytes\"",
                                         "0",
                                         "-10.25",
                                         "1e-5",
                                         "1.5E+30",
                                         "true",
                                         "false",
                                         "null",
                                         "123456789012345678"};
    static const char bytes[] = "\"\\{}[],: \t\f\x01\x7F\xC3-+.0189abdeEus";
    const char *shape = PICK(shapes);
    sample->spec.format = FORMAT_JSONL;
    sample->spec.skips_survey = true;
    sample->spec.piece_bytes *= 4;
    for (size_t rows = random_below(MOST_ROWS); rows > 0; rows--) {
        struct buffer *text = &sample->text;
        size_t start = text->len;
        for (const char *at = shape; *at != '\0'; at++) {
            if (*at != '?') {
                buffer_append_byte(text, (uint8_t)*at);
            } else if (one_in(20)) {
                write_json_value(sample);
            } else {
                add(sample, PICK(values));
            }
        }
        if (one_in(12)) {
            size_t at = start + random_below(text->len - start);
            size_t dropped = random_below(2);
            char *rest = memory_copy(slice_of_text(buffer_text(text) + at + dropped));
            text->len = at;
            buffer_append(text, slice_of(&PICK(bytes), dropped == 0 || one_in(2)));
            add(sample, rest);
            free(rest);
        }
        end_line(sample);
    }
}

static void json_of_one_shape_comes_out_the_same(void)
{
    compare_on_samples(write_json_of_one_shape);
}

static void write_json_array(struct sample *sample)
{
    size_t start = sample->text.len;
    sample->line_end = ",\n ";
    add(sample, "[");
    write_json(sample);
    sample->text.len -= sample->text.len > start + 3 ? 3 : 0;
    add(sample, "\n]\n");
}

static void json_arrays_come_out_the_same(void)
{
    compare_on_samples(write_json_array);
}

static void blocks_are_cut_where_chunks_are_full(void)
{
    struct sample sample = {.spec.format = FORMAT_CSV};
    add(&sample, "a,b\n");
    for (size_t row = 0; row < 200000; row++) {
        buffer_printf(&sample.text, "%zu,%.*s\n", row, (int)random_below(11), "0123456789");
    }
    for (int is_numbered = 0; is_numbered < 2; is_numbered++) {
        sample.spec.key = is_numbered ? NULL : "a";
        struct transcript expected;
        struct transcript actual;
        transcribe(&expected, &sample, 0);
        transcribe(&actual, &sample, 4);
        CU_ASSERT(actual.count == 200000 && transcript_equal(&expected, &actual));
        transcript_fini(&expected);
        transcript_fini(&actual);
    }
    buffer_fini(&sample.text);
}

struct trickle {
    struct slice text;
    int fd;
};

/* Its pauses are longer than the reader waits while it has other work. */
static void *write_slowly(void *argument)
{
    struct trickle *trickle = argument;
    for (struct slice rest = trickle->text; rest.len > 0; usleep(8000)) {
        ssize_t count = write(trickle->fd, rest.data, MIN(rest.len, trickle->text.len / 8 + 1));
        rest = slice_after(rest, count > 0 ? (size_t)count : rest.len);
    }
    close(trickle->fd);
    return NULL;
}

static void a_pipe_that_pauses_within_pieces_loses_nothing(void)
{
    for (int variant = 0; variant < 4; variant++) {
        struct sample sample = {.spec = {.format = FORMAT_CSV, .piece_bytes = 100}};
        add(&sample, "name,text\n");
        for (size_t row = 0; row < 500; row++) {
            buffer_printf(&sample.text, "a%zu,%s\n", random_below(9999),
                          one_in(9) ? "\"\n\"" : "b");
        }
        if (variant & 1) {
            widen_to_utf16(&sample.text);
        }
        if (variant & 2) {
            compress(&sample.text);
        }
        struct transcript expected;
        transcribe(&expected, &sample, 0);
        int ends[2];
        CU_ASSERT_FATAL(pipe(ends) == 0);
        struct trickle trickle = {buffer_slice(&sample.text), ends[1]};
        pthread_t writer;
        CU_ASSERT_FATAL(pthread_create(&writer, NULL, write_slowly, &trickle) == 0);
        FILE *file = fdopen(ends[0], "r");
        struct transcript actual;
        transcript_init(&actual, file, sample.spec, 3, SIZE_MAX);
        pthread_join(writer, NULL);
        fclose(file);
        CU_ASSERT(actual.count == 500);
        CU_ASSERT(transcript_equal(&expected, &actual));
        transcript_fini(&expected);
        transcript_fini(&actual);
        buffer_fini(&sample.text);
    }
}

CU_TestInfo import_tests[] = {
    TEST(lines_come_out_the_same),
    TEST(tables_come_out_the_same),
    TEST(json_comes_out_the_same),
    TEST(json_of_one_shape_comes_out_the_same),
    TEST(json_arrays_come_out_the_same),
    TEST(blocks_are_cut_where_chunks_are_full),
    TEST(a_pipe_that_pauses_within_pieces_loses_nothing),
    CU_TEST_INFO_NULL,
};
