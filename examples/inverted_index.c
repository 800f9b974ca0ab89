/* For each word, lists the keys of the lines that have it: 8-byte line numbers, in rising order. */
#include <ctype.h>
#include <string.h>
#include <yakjob/mapper.h>

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    if (key_len != 8) {
        return 1;
    }
    size_t start = 0;
    for (size_t i = 0; i <= line_len; i++) {
        if (i < line_len && isalnum((unsigned char)line[i])) {
            continue;
        }
        if (i > start) {
            yak_emit(line + start, i - start, key, key_len);
        }
        start = i + 1;
    }
    return 0;
}

/* What one key is given in several emits ends up as one value. */
YAK_MERGE("APPEND");

/* Values come in input order, so a line that has the word twice gives two in a row. */
int yak_reduce(const char *word, size_t word_len)
{
    char previous[8] = {0};
    const char *line;
    size_t line_len;
    while (yak_next_value(&line, &line_len)) {
        if (memcmp(line, previous, sizeof previous) != 0) {
            yak_emit(word, word_len, line, line_len);
            memcpy(previous, line, sizeof previous);
        }
    }
    return 0;
}
