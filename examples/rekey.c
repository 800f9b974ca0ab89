/* Sorts lines of "ip,url,..." by URL, by making it their key. Of equal URLs, the last line stays.
 */
#include <string.h>
#include <yakjob/mapper.h>

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    const char *end = line + line_len;
    const char *before = memchr(line, ',', line_len);
    if (before == NULL) {
        return 1;
    }
    const char *url = before + 1;
    const char *after = memchr(url, ',', (size_t)(end - url));
    if (after == NULL || after == url) {
        return 1;
    }
    yak_emit(url, (size_t)(after - url), line, line_len);
    return 0;
}
