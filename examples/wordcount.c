/* Counts words. A word is a run of ASCII letters, and is counted in lower case. */
#include <yakjob/mapper.h>

YAK_MERGE("INT64ADD");

enum {
    MAX_WORD = 256
};

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    char word[MAX_WORD];
    size_t len = 0;
    for (size_t i = 0; i <= line_len; i++) {
        char lower = i < line_len ? (char)(line[i] | 0x20) : ' ';
        if (lower >= 'a' && lower <= 'z') {
            /* A longer word counts under its first MAX_WORD letters. */
            if (len < MAX_WORD) {
                word[len++] = lower;
            }
        } else if (len > 0) {
            yak_emit_i64(word, len, 1);
            len = 0;
        }
    }
    return 0;
}
