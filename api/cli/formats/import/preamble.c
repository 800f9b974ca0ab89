#include "api/cli/formats/import/preamble.h"

#include <inttypes.h>

#include "api/common/base/text.h"

char preamble_take_delimiter(struct importer *importer)
{
    struct lines preview = lines_preview(&importer->lines);
    struct slice line;
    struct error ignored;
    if (!lines_next(&preview, &line, &ignored) || line.len != 5 ||
        !text_equal_nocase(slice_of(line.data, 4), slice_of_text("sep="))) {
        return 0;
    }
    lines_next(&importer->lines, &line, &ignored);
    return line.data[4];
}

bool preamble_starts_as_comment(struct slice line)
{
    return slice_is(line, "#") || slice_starts_with(line, slice_of_text("# ")) ||
           slice_starts_with(line, slice_of_text("##"));
}

bool preamble_is_number(struct slice cell)
{
    cell = text_trim(cell);
    bool has_digit = false;
    for (size_t i = 0; i < cell.len; i++) {
        char byte = cell.data[i];
        bool is_digit = byte >= '0' && byte <= '9';
        if (!is_digit && (byte == '\0' || !strchr(has_digit ? ".,-+/:% eETZ" : ".-+$", byte))) {
            return false;
        }
        has_digit |= is_digit;
    }
    return has_digit;
}

/* Of a line's delimiters outside quotes. */
struct punctuation {
    size_t delimiters;
    size_t before_space;
    bool ends_in_quotes;
};

static struct punctuation count_delimiters(struct slice line, char delimiter)
{
    struct punctuation found = {0};
    for (size_t i = 0; i < line.len; i++) {
        found.ends_in_quotes ^= line.data[i] == '"';
        if (line.data[i] == delimiter && !found.ends_in_quotes) {
            found.delimiters++;
            found.before_space += i + 1 < line.len && line.data[i + 1] == ' ';
        }
    }
    return found;
}

static char commonest_delimiter(struct slice line)
{
    char best = ',';
    for (const char *at = ";\t|"; *at != '\0'; at++) {
        if (count_delimiters(line, *at).delimiters > count_delimiters(line, best).delimiters) {
            best = *at;
        }
    }
    return best;
}

static bool could_be_header(struct slice line, char delimiter)
{
    bool could = !count_delimiters(line, delimiter).ends_in_quotes;
    while (could && line.len > 0) {
        could = !preamble_is_number(slice_cut(&line, delimiter));
    }
    return could;
}

/* It has another width than the row, or spaces after its delimiters where the row has none. */
static bool is_prose(const struct importer *importer, struct slice line, struct slice row,
                     char delimiter)
{
    struct punctuation own = count_delimiters(line, delimiter);
    struct punctuation usual = count_delimiters(row, delimiter);
    bool is_spaced = own.delimiters > 0 && own.before_space == own.delimiters;
    bool fits = importer->spec.short_rows ? own.delimiters >= usual.delimiters
                                          : own.delimiters == usual.delimiters;
    return !fits || (is_spaced && usual.before_space == 0);
}

/* The next that is not blank; without data if there is none. */
static struct slice next_filled(struct lines *lines)
{
    struct slice line = {0};
    struct error ignored;
    while (lines_next(lines, &line, &ignored) && line.data != NULL && text_trim(line).len == 0) {
    }
    return line;
}

/* numpy writes its header as "# x,y", so the last such line is a comment only if it looks it. */
void preamble_skip_comments(struct importer *importer, char delimiter)
{
    struct lines preview = lines_preview(&importer->lines);
    struct slice last = {0};
    struct slice row = next_filled(&preview);
    size_t count = 0;
    for (; row.data != NULL && preamble_starts_as_comment(row); count++) {
        last = row;
        row = next_filled(&preview);
    }
    if (count == 0 || row.data == NULL) {
        return;
    }
    if (delimiter == 0) {
        delimiter = commonest_delimiter(row);
    }
    if (!could_be_header(row, delimiter) || !is_prose(importer, last, row, delimiter)) {
        count--;
    }
    for (; count > 0; count--) {
        struct slice line = next_filled(&importer->lines);
        importer_note(importer, "line %" PRIu64 " is taken for a comment and left out: \"%s\"",
                      importer->lines.number, text_show(line).text);
    }
}
