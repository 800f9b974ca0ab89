/*
 * Joins orders, "customer,item", with a table of customers, and gives "customer,item,name":
 *
 *   yakjob run join.c ORDERS OUTPUT --lookup 7 --param customers=7
 */
#include <stdlib.h>
#include <string.h>
#include <yakjob/mapper.h>

YAK_MERGE("APPEND");

static uint32_t customers;

int yak_init(void)
{
    const char *table = yak_param("customers", NULL);
    if (table == NULL) {
        yak_fail("the parameter `customers` is missing");
    }
    customers = (uint32_t)strtoul(table, NULL, 10);
    return 0;
}

int yak_map(const char *key, size_t key_len, const char *order, size_t order_len)
{
    const char *comma = memchr(order, ',', order_len);
    if (comma == NULL) {
        return 1;
    }
    const char *name;
    size_t name_len;
    if (!yak_lookup(customers, order, (size_t)(comma - order), &name, &name_len)) {
        yak_count("unmatched", 1);
        return 0;
    }
    /* APPEND puts the three pieces together. */
    yak_emit(key, key_len, order, order_len);
    yak_emit(key, key_len, ",", 1);
    yak_emit(key, key_len, name, name_len);
    return 0;
}
