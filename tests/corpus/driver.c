/*
 * Runs a mapper natively, one record after another, the way docs/mappers.md describes a job.
 *
 * Each line of standard input is a value, with its line number as the key. The output is the merge
 * operator's name, and then a line for each thing done to the table or a counter: E, D or C, the
 * key in hex and the value in hex. The only parameter is "word", and table 3 gives each key of
 * even length as its own value.
 */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <yakjob/mapper.h>

#pragma weak yak_init
#pragma weak yak_reduce
#pragma weak yak_finish
#pragma weak yak_merge

struct bytes {
    char *data;
    size_t len;
};

struct record {
    struct bytes key;
    struct bytes value;
};

/* What waits for the reducer: in key order, and for one key in the order emitted. */
static struct record waiting[100000];
static size_t waiting_count;
static bool is_reducing;
static size_t next_value;
static size_t end_of_key;

static struct bytes copy(const void *data, size_t len)
{
    return (struct bytes){memcpy(malloc(len + 1), len > 0 ? data : "", len), len};
}

static int compare(struct bytes a, const void *b, size_t len)
{
    int order = memcmp(a.data, b, a.len < len ? a.len : len);
    return order != 0 ? order : (a.len > len) - (a.len < len);
}

static void print_hex(const void *data, size_t len, char after)
{
    for (size_t i = 0; i < len; i++) {
        printf("%02x", ((const unsigned char *)data)[i]);
    }
    putchar(after);
}

static void print_step(char kind, const void *key, size_t key_len, const void *value, size_t len)
{
    printf("%c,", kind);
    print_hex(key, key_len, ',');
    print_hex(value, len, '\n');
}

void yak_emit(const void *key, size_t key_len, const void *value, size_t value_len)
{
    if (yak_reduce == NULL || is_reducing) {
        print_step('E', key, key_len, value, value_len);
        return;
    }
    if (waiting_count == sizeof waiting / sizeof *waiting) {
        yak_fail("too many emits for this driver");
    }
    size_t at = waiting_count++;
    for (; at > 0 && compare(waiting[at - 1].key, key, key_len) > 0; at--) {
        waiting[at] = waiting[at - 1];
    }
    waiting[at] = (struct record){copy(key, key_len), copy(value, value_len)};
}

void yak_emit_i64(const void *key, size_t key_len, int64_t value)
{
    yak_emit(key, key_len, &value, sizeof value);
}

void yak_emit_f64(const void *key, size_t key_len, double value)
{
    yak_emit(key, key_len, &value, sizeof value);
}

void yak_delete(const void *key, size_t key_len)
{
    print_step('D', key, key_len, "", 0);
    if (is_reducing) {
        return;
    }
    size_t kept = 0;
    for (size_t i = 0; i < waiting_count; i++) {
        if (compare(waiting[i].key, key, key_len) != 0) {
            waiting[kept++] = waiting[i];
        }
    }
    waiting_count = kept;
}

bool yak_next_value(const char **value, size_t *value_len)
{
    if (next_value == end_of_key) {
        return false;
    }
    *value = waiting[next_value].value.data;
    if (value_len != NULL) {
        *value_len = waiting[next_value].value.len;
    }
    next_value++;
    return true;
}

const char *yak_param(const char *name, size_t *len)
{
    const char *value = strcmp(name, "word") == 0 ? "yak" : NULL;
    if (len != NULL) {
        *len = value != NULL ? strlen(value) : 0;
    }
    return value;
}

bool yak_lookup(uint32_t table, const void *key, size_t key_len, const char **value,
                size_t *value_len)
{
    *value = copy(key, key_len).data;
    *value_len = key_len;
    return table == 3 && key_len % 2 == 0;
}

void yak_count(const char *counter, int64_t amount)
{
    print_step('C', counter, strlen(counter), &amount, sizeof amount);
}

void yak_log(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
}

void yak_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    exit(1);
}

static void require_success(int result)
{
    if (result != 0) {
        yak_fail("a callback returned %d", result);
    }
}

/* yak_combine may run any number of times, and here it never does. */
static void reduce(void)
{
    is_reducing = true;
    while (end_of_key < waiting_count) {
        struct bytes key = waiting[end_of_key].key;
        next_value = end_of_key;
        while (end_of_key < waiting_count &&
               compare(waiting[end_of_key].key, key.data, key.len) == 0) {
            end_of_key++;
        }
        require_success(yak_reduce(key.data, key.len));
    }
}

int main(void)
{
    const char *volatile merge = yak_merge;
    puts(merge != NULL ? merge : "REPLACE");
    require_success(yak_init != NULL ? yak_init() : 0);
    char line[4096];
    for (unsigned number = 0; fgets(line, sizeof line, stdin) != NULL; number++) {
        char key[16];
        int key_len = snprintf(key, sizeof key, "%04u", number);
        require_success(yak_map(key, (size_t)key_len, line, strlen(line) - 1));
    }
    require_success(yak_finish != NULL ? yak_finish() : 0);
    reduce();
    return 0;
}
