/* Counts visits by month and browser, both of which a pattern finds in the line. */
#include <yakjob/fields.h>

YAK_COLUMNS("month text key, browser text key, visits i64 sum");

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    struct yak_text part[3];
    if (!yak_match(",(\\d{4}-\\d\\d)-\\d\\d,[\\d.]+,(\\w+)/", yak_text_of(line, line_len), part,
                   3)) {
        return 1;
    }
    yak_row(part[1], part[2], 1);
    return 0;
}
