/* Keeps the records whose value contains the parameter `pattern`. */
#define _GNU_SOURCE
#include <string.h>
#include <yakjob/mapper.h>

static const char *pattern;
static size_t pattern_len;

int yak_init(void)
{
    pattern = yak_param("pattern", &pattern_len);
    if (pattern == NULL) {
        yak_fail("the parameter `pattern` is missing");
    }
    return 0;
}

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    if (memmem(value, value_len, pattern, pattern_len) != NULL) {
        yak_emit(key, key_len, value, value_len);
    }
    return 0;
}
