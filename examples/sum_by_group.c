/* Sums revenue by IP address, over lines of "ip,url,date,revenue,agent,country". */
#include <string.h>
#include <yakjob/mapper.h>

YAK_MERGE("DADD");

/* Where the next field starts, or NULL. */
static const char *skip_field(const char *field, const char *end)
{
    const char *comma = field != NULL ? memchr(field, ',', (size_t)(end - field)) : NULL;
    return comma != NULL ? comma + 1 : NULL;
}

/* Reads a field like "12.50". strtod would want a NUL, which a value does not have. */
static bool read_amount(const char *at, const char *end, double *amount)
{
    const char *start = at;
    double digits = 0;
    double scale = 1;
    for (; at < end && *at >= '0' && *at <= '9'; at++) {
        digits = digits * 10 + (*at - '0');
    }
    if (at < end && *at == '.') {
        for (at++; at < end && *at >= '0' && *at <= '9'; at++) {
            digits = digits * 10 + (*at - '0');
            scale *= 10;
        }
    }
    *amount = digits / scale;
    return at > start && (at == end || *at == ',');
}

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    const char *end = line + line_len;
    const char *url = skip_field(line, end);
    const char *revenue = skip_field(skip_field(url, end), end);
    double amount;
    if (revenue == NULL || url == line + 1 || !read_amount(revenue, end, &amount)) {
        return 1; /* A bad record: the job fails unless yak.max-bad-records allows it. */
    }
    yak_emit_f64(line, (size_t)(url - 1 - line), amount);
    return 0;
}
