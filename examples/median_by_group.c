/* The median revenue of each IP address, over lines of "ip,url,date,revenue,agent,country". */
#include <stdlib.h>
#include <string.h>
#include <yakjob/mapper.h>

YAK_MERGE("DADD");

/* Where the next field starts, or NULL. */
static const char *skip_field(const char *field, const char *end)
{
    const char *comma = field != NULL ? memchr(field, ',', (size_t)(end - field)) : NULL;
    return comma != NULL ? comma + 1 : NULL;
}

/* Emits the revenue in cents. It must have two decimals, as in "12.50". */
int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    const char *end = line + line_len;
    const char *url = skip_field(line, end);
    const char *revenue = skip_field(skip_field(url, end), end);
    const char *agent = skip_field(revenue, end);
    if (agent == NULL || url == line + 1 || agent - revenue < 5 || agent - revenue > 18) {
        return 1;
    }
    int64_t cents = 0;
    for (const char *at = revenue; at < agent - 1; at++) {
        if (at == agent - 4 ? *at != '.' : *at < '0' || *at > '9') {
            return 1;
        }
        cents = *at == '.' ? cents : cents * 10 + (*at - '0');
    }
    yak_emit_i64(line, (size_t)(url - 1 - line), cents);
    return 0;
}

static int compare(const void *a, const void *b)
{
    int64_t x = *(const int64_t *)a;
    int64_t y = *(const int64_t *)b;
    return (x > y) - (x < y);
}

int yak_reduce(const char *ip, size_t ip_len)
{
    static int64_t *cents;
    static size_t capacity;
    size_t count = 0;
    for (const char *value; yak_next_value(&value, NULL); count++) {
        if (count == capacity) {
            capacity = 2 * capacity + 16;
            int64_t *grown = realloc(cents, capacity * sizeof *cents);
            if (grown == NULL) {
                yak_fail("an address has too many visits; raise yak.memory-mb");
            }
            cents = grown;
        }
        memcpy(&cents[count], value, sizeof *cents);
    }
    if (count > 0) {
        qsort(cents, count, sizeof *cents, compare);
        int64_t middle_two = cents[(count - 1) / 2] + cents[count / 2];
        yak_emit_f64(ip, ip_len, (double)middle_two / 200);
    }
    return 0;
}
