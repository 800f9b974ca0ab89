#include "jit/runtime/services.h"

#include <stdarg.h>
#include <stdio.h>
#include <yakjob/mapper.h>

#include "jit/combine/keymap.h"
#include "jit/fields/convert.h"
#include "jit/fields/sightings.h"
#include "jit/runtime/runtime.h"
#include "jit/sandbox/port.h"

static struct slice_list parameters;
static struct keymap counters;

void services_set_parameters(struct slice sized)
{
    for (struct slice item; slice_take_sized(&sized, &item);) {
        slice_list_add(&parameters, item);
    }
}

bool services_is_parameter(const char *text)
{
    bool found = false;
    for (size_t i = 1; i < parameters.count; i += 2) {
        found |= parameters.items[i].data == text;
    }
    return found;
}

/* Of two parameters with one name, the later counts. */
const char *yak_param(const char *name, size_t *len)
{
    struct slice wanted = slice_of_text(name);
    struct slice value = {0};
    for (size_t i = 0; i + 1 < parameters.count; i += 2) {
        if (slice_equal(parameters.items[i], wanted)) {
            value = parameters.items[i + 1];
        }
    }
    if (len != NULL) {
        *len = value.len;
    }
    return value.data;
}

/* A counter's first two fields are its gain; the third says that it was touched. */
enum {
    TOUCHED = 2
};

void yak_count(const char *counter, int64_t amount)
{
    struct slice name = slice_of_text(counter);
    if (name.len == 0 || name.len > MAX_COUNTER_NAME) {
        port_fail("a counter's name must be 1 to %d bytes", MAX_COUNTER_NAME);
    }
    uint32_t offset = keymap_find(&counters, name);
    if (counters.count > MAX_COUNTERS) {
        port_fail("the job has more than %d counters; emit such counts instead", MAX_COUNTERS);
    }
    struct keymap_entry *entry = keymap_at(&counters, offset);
    uint64_t gain = load_u64(entry->fields) + (uint64_t)amount;
    memcpy(entry->fields, &gain, sizeof gain);
    entry->fields[TOUCHED] = true;
}

void services_report_done(void)
{
    static struct buffer report;
    sightings_report();
    uint64_t failures = convert_take_failures();
    if (failures > 0) {
        port_send(REPORT_UNREAD, &(struct slice){(const char *)&failures, sizeof failures}, 1);
    }
    report.len = 0;
    for (size_t i = 0; i < counters.count; i++) {
        struct keymap_entry *entry = keymap_at(&counters, counters.entries[i]);
        if (entry->fields[TOUCHED]) {
            buffer_append_sized(&report, keymap_key(entry));
            buffer_append(&report, slice_of(entry->fields, sizeof(int64_t)));
            memset(entry->fields, 0, sizeof entry->fields);
        }
    }
    struct slice payload = buffer_slice(&report);
    port_send(REPORT_DONE, &payload, 1);
}

void yak_log(const char *format, ...)
{
    /* A write of up to 4096 bytes reaches the pipe in one piece. */
    char line[4096];
    va_list arguments;
    va_start(arguments, format);
    int wanted = vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    size_t len = MIN((size_t)MAX(wanted, 0), sizeof line - 1);
    if (len == 0 || line[len - 1] != '\n') {
        line[len++] = '\n';
    }
    fwrite(line, 1, len, stderr);
}

void yak_fail(const char *format, ...)
{
    char text[MAX_FAILURE_TEXT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    port_fail("%s", text);
}

void yakrt_unavailable(const char *function)
{
    port_fail("it called %s, which the server does not provide", function);
}
