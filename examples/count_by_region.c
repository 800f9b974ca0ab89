/*
 * Counts lines of "ip,..." by the region that another table has for the address:
 *
 *   yakjob run count_by_region.c VISITS OUTPUT --lookup 7 --param regions=7
 */
#include <stdlib.h>
#include <string.h>
#include <yakjob/mapper.h>

YAK_MERGE("INT64ADD");

static uint32_t regions;

int yak_init(void)
{
    const char *table = yak_param("regions", NULL);
    if (table == NULL) {
        yak_fail("the parameter `regions` is missing");
    }
    regions = (uint32_t)strtoul(table, NULL, 10);
    return 0;
}

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    const char *comma = memchr(line, ',', line_len);
    if (comma == NULL) {
        return 1;
    }
    const char *region;
    size_t region_len;
    if (yak_lookup(regions, line, (size_t)(comma - line), &region, &region_len) && region_len > 0) {
        yak_emit_i64(region, region_len, 1);
    } else {
        yak_count("unmatched", 1);
    }
    return 0;
}
