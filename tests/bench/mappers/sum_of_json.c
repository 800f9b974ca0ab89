/* Sums "revenue" by "ip" over JSON objects that have no spaces and no escapes. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <string.h>
#include <yakjob/mapper.h>

YAK_MERGE("DADD");

/* Where the text after `mark` starts, or NULL. */
static const char *after(const char *line, size_t len, const char *mark)
{
    const char *found = memmem(line, len, mark, strlen(mark));
    return found != NULL ? found + strlen(mark) : NULL;
}

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    const char *end = line + line_len;
    const char *ip = after(line, line_len, "\"ip\":\"");
    const char *ip_end = ip != NULL ? memchr(ip, '"', (size_t)(end - ip)) : NULL;
    const char *at = after(line, line_len, "\"revenue\":");
    if (ip_end == NULL || ip_end == ip || at == NULL) {
        return 1;
    }
    double digits = 0;
    double scale = 0;
    for (; at < end && (*at == '.' || (*at >= '0' && *at <= '9')); at++) {
        scale = *at == '.' ? 1 : scale * 10;
        digits = *at == '.' ? digits : digits * 10 + (*at - '0');
    }
    yak_emit_f64(ip, (size_t)(ip_end - ip), scale > 0 ? digits / scale : digits);
    return 0;
}
