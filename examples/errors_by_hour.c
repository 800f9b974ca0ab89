/* Counts requests and server errors by hour, over the lines of a web server's access log. */
#include <yakjob/fields.h>

YAK_COLUMNS("hour time key, requests i64 sum, errors i64 sum");

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    const char *pattern = "\\[(.*?)] \".*?(?<!\\\\)\" (\\d{3}) "; /* [time] "request" status */
    struct yak_text part[3];
    if (!yak_match(pattern, yak_text_of(line, line_len), part, 3)) {
        return 1;
    }
    int64_t time = yak_time(part[1], "%d/%b/%Y:%H:%M:%S %z");
    yak_row(time - time % 3600, 1, part[2].data[0] == '5');
    return 0;
}
