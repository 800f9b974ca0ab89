#include "api/cli/formats/lines.h"

#include <errno.h>
#include <inttypes.h>

#include "api/common/base/text.h"

/* Text in UTF-16 that is mostly ASCII has a NUL in every other byte, and none between. */
static const char *unmarked_utf16(struct slice start)
{
    size_t pairs = MIN(start.len, KIB) / 2;
    size_t nuls[2] = {0};
    for (size_t i = 0; i < 2 * pairs; i++) {
        nuls[i % 2] += start.data[i] == '\0';
    }
    if (pairs < 2 || MAX(nuls[0], nuls[1]) <= pairs / 2 || MIN(nuls[0], nuls[1]) > pairs / 16) {
        return NULL;
    }
    return nuls[1] > nuls[0] ? "UTF-16LE" : "UTF-16BE";
}

/* What a file says of itself counts for more than what the user says of it. */
static const char *choose_encoding(struct slice start, const char *stated)
{
    static const struct {
        struct slice mark;
        const char *encoding;
    } marks[] = {
        {{"\xEF\xBB\xBF", 3}, NULL},       {{"\xFF\xFE\0\0", 4}, "UTF-32LE"},
        {{"\0\0\xFE\xFF", 4}, "UTF-32BE"}, {{"\xFF\xFE", 2}, "UTF-16LE"},
        {{"\xFE\xFF", 2}, "UTF-16BE"},
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (slice_starts_with(start, marks[i].mark)) {
            return marks[i].encoding;
        }
    }
    return stated != NULL ? stated : unmarked_utf16(start);
}

static char choose_terminator(struct slice text)
{
    bool returns_only =
        !slice_contains(text, slice_of_text("\n")) && slice_contains(text, slice_of_text("\r"));
    return returns_only ? '\r' : '\n';
}

static bool refuse_bytes(const struct lines *lines, struct error *error)
{
    char terminator = lines->terminator;
    if (terminator == 0) {
        terminator = choose_terminator(buffer_slice(&lines->text));
    }
    uint64_t number = lines->number + 1;
    for (size_t i = lines->position; i < lines->text.len; i++) {
        number += lines->text.data[i] == terminator;
    }
    return fail(error, "%s %" PRIu64 " is not valid %s", lines_unit(lines), number,
                lines->encoding);
}

static enum lines_step decode_piece(struct lines *lines, struct buffer *text, struct error *error)
{
    struct input *input = lines->input;
    struct buffer *source = &lines->undecoded;
    if (!input_fill(input, source, input->piece_bytes, error)) {
        return LINES_FAILED;
    }
    if (input->is_gathering) {
        return LINES_LATE;
    }
    char *in = source->data;
    size_t in_left = source->len;
    size_t room = 4 * in_left;
    char *out = buffer_extend(text, room);
    bool stopped = in_left > 0 && iconv(lines->converter, &in, &in_left, &out, &room) == (size_t)-1;
    text->len -= room;
    if (stopped && (errno == EILSEQ || (errno == EINVAL && input->ended))) {
        return LINES_UNDECODABLE;
    }
    buffer_drop_front(source, source->len - in_left);
    return input->ended && in_left == 0 ? LINES_ENDED : LINES_MORE;
}

/* The piece starts at `start` in the text. */
static enum lines_step append_text(struct lines *lines, struct buffer *text, size_t start,
                                   struct error *error)
{
    struct input *input = lines->input;
    if (lines->encoding != NULL) {
        return decode_piece(lines, text, error);
    }
    if (!input_fill(input, text, start + input->piece_bytes, error)) {
        return LINES_FAILED;
    }
    if (input->is_gathering) {
        return LINES_LATE;
    }
    return input->ended ? LINES_ENDED : LINES_MORE;
}

/* Where the text's last `count` lines start, not counting those that are blank or like `,,`. */
static size_t start_of_last(struct slice text, uint64_t count)
{
    bool is_filled = false;
    size_t at = text.len;
    for (; at > 0; at--) {
        char byte = text.data[at - 1];
        if (byte != '\n' && byte != '\r') {
            is_filled |= strchr(" \t,;|", byte) == NULL;
        } else if (is_filled && --count == 0) {
            break;
        } else {
            is_filled = false;
        }
    }
    return at;
}

/* Keeps back the lines that may prove to be the last. The new text starts at `start`. */
static bool hold_back(struct lines *lines, struct buffer *text, size_t start, enum lines_step step,
                      struct error *error)
{
    struct buffer *held = &lines->held;
    buffer_append(held, slice_after(buffer_slice(text), start));
    size_t given = step == LINES_UNDECODABLE
                       ? held->len
                       : start_of_last(buffer_slice(held), lines->last_to_skip);
    text->len = start;
    buffer_append(text, slice_of(held->data, given));
    buffer_drop_front(held, given);
    return held->len <= LINES_MAX_BYTES ||
           fail(error, "the last lines to skip have over %zu MB", LINES_MAX_BYTES / MIB);
}

static enum lines_step append_piece(struct lines *lines, struct buffer *text, size_t start,
                                    struct error *error)
{
    enum lines_step step = append_text(lines, text, start, error);
    if (step == LINES_LATE || step == LINES_FAILED) {
        return step;
    }
    /* The first piece includes the bytes that lines_init was given. */
    start = lines->terminator == 0 ? 0 : start;
    bool ok = (lines->last_to_skip == 0 || hold_back(lines, text, start, step, error)) &&
              (!lines->is_array ||
               json_array_split(&lines->array, text, start, step == LINES_ENDED, error));
    return ok ? step : LINES_FAILED;
}

enum lines_step lines_fetch(struct lines *lines, struct buffer *piece, struct error *error)
{
    return append_piece(lines, piece, 0, error);
}

static bool read_more(struct lines *lines, struct error *error)
{
    struct buffer *text = &lines->text;
    buffer_drop_front(text, lines->position);
    lines->position = 0;
    enum lines_step step = lines->supply != NULL ? lines->supply(lines->supplier, text, error)
                                                 : append_piece(lines, text, text->len, error);
    lines->ended = step == LINES_ENDED;
    return step == LINES_UNDECODABLE ? refuse_bytes(lines, error) : step != LINES_FAILED;
}

bool lines_init(struct lines *lines, struct input *input, struct buffer *start,
                const char *encoding, uint64_t last_to_skip, struct error *error)
{
    *lines = (struct lines){.input = input, .last_to_skip = last_to_skip};
    encoding = choose_encoding(buffer_slice(start), encoding);
    if (encoding != NULL) {
        lines->converter = iconv_open("UTF-8", encoding);
        if ((intptr_t)lines->converter == -1) {
            return fail(error, "unknown encoding \"%s\"; `iconv -l` lists them",
                        text_show(slice_of_text(encoding)).text);
        }
        lines->encoding = encoding;
    }
    *(encoding != NULL ? &lines->undecoded : &lines->text) = *start;
    *start = (struct buffer){0};
    if (!read_more(lines, error)) {
        return false;
    }
    struct slice text = buffer_slice(&lines->text);
    lines->position = text.len - text_without_bom(text).len;
    lines->terminator = choose_terminator(text);
    return true;
}

bool lines_open_array(struct lines *lines, struct error *error)
{
    struct slice text = slice_after(buffer_slice(&lines->text), lines->position);
    while (text.len > 0 && text.data[0] != '\0' && strchr(" \t\r\n", text.data[0]) != NULL) {
        text = slice_after(text, 1);
    }
    lines->is_array = json_array_init(&lines->array, text, lines->terminator);
    if (!lines->is_array) {
        return true;
    }
    lines->array.line_breaks = lines->number;
    lines->number = 0;
    lines->terminator = '\n';
    return json_array_split(&lines->array, &lines->text, lines->position, lines->ended, error);
}

void lines_fini(struct lines *lines)
{
    json_array_fini(&lines->array);
    if (lines->encoding != NULL) {
        iconv_close(lines->converter);
    }
    buffer_fini(&lines->undecoded);
    buffer_fini(&lines->held);
    buffer_fini(&lines->text);
}

struct lines lines_preview(const struct lines *lines)
{
    struct lines preview = *lines;
    while (!lines->ended && preview.text.len > preview.position &&
           preview.text.data[preview.text.len - 1] != lines->terminator) {
        preview.text.len--;
    }
    preview.ended = true;
    return preview;
}

bool lines_next(struct lines *lines, struct slice *line, struct error *error)
{
    for (size_t searched = 0;;) {
        struct slice rest = slice_after(buffer_slice(&lines->text), lines->position);
        const char *end = rest.len > searched
                              ? memchr(rest.data + searched, lines->terminator, rest.len - searched)
                              : NULL;
        if (end != NULL || lines->ended) {
            *line = slice_of(rest.len > 0 ? rest.data : NULL,
                             end ? (size_t)(end - rest.data) : rest.len);
            lines->position += line->len + (end != NULL);
            /* An editor may have added this to a text whose lines end in '\r'. */
            line->len -= end == NULL && rest.len > 0 && rest.data[rest.len - 1] == '\n';
            break;
        }
        if (rest.len > LINES_MAX_BYTES) {
            return fail(error, "%s %" PRIu64 " is longer than %zu MB", lines_unit(lines),
                        lines->number + 1, LINES_MAX_BYTES / MIB);
        }
        searched = rest.len;
        if (!read_more(lines, error)) {
            return false;
        }
    }
    lines->number += line->data != NULL;
    lines->had_return = line->data != NULL && line->len > 0 && line->data[line->len - 1] == '\r';
    line->len -= lines->had_return;
    return true;
}

bool lines_skip_to(struct lines *lines, uint64_t number, struct error *error)
{
    while (lines->number < number) {
        struct slice line;
        if (!lines_next(lines, &line, error)) {
            return false;
        }
        if (line.data == NULL) {
            return fail(error, "it has only %" PRIu64 " of the %" PRIu64 " lines to skip",
                        lines->number, number);
        }
    }
    return true;
}

bool lines_check_utf8(const struct lines *lines, struct slice line, struct error *error)
{
    return text_is_utf8(line) ||
           fail(error,
                "%s %" PRIu64 " is not UTF-8; name the file's encoding, as in --encoding "
                "windows-1252",
                lines_unit(lines), lines->number);
}
