#include "jit/runtime/values.h"

#include <yakjob/mapper.h>

#include "jit/runtime/callback.h"
#include "jit/runtime/services.h"
#include "jit/sandbox/port.h"

static struct value_list list;

static struct {
    struct buffer order;
    struct chunk chunk;
    uint32_t index;
    bool ended;
    struct buffer key;
    /* The change at `index` is a value of the current key, although it carries the key. */
    bool at_first_value;
} stream;

static struct {
    bool are_parcels;
    struct parcel last;
    uint64_t moment;
} given;

void values_init(bool are_parcels)
{
    given.are_parcels = are_parcels;
}

bool values_are_parcels(void)
{
    return given.are_parcels;
}

const struct parcel *values_current(void)
{
    return given.moment == port_moment() ? &given.last : NULL;
}

void values_from_list(struct value_list values)
{
    list = values;
}

static void load_chunk(void)
{
    stream.chunk = port_input();
    stream.index = 0;
}

void values_open_stream(void)
{
    stream.ended = false;
    stream.at_first_value = false;
    load_chunk();
}

/* Asks the daemon for the next chunk when this one is used up, even in the middle of a key. */
static bool peek(struct change *change)
{
    while (!stream.ended && stream.index == stream.chunk.count) {
        services_report_done();
        stream.ended = port_receive(&stream.order) != ORDER_REDUCE;
        if (!stream.ended) {
            load_chunk();
        }
    }
    if (!stream.ended) {
        *change = change_at(&stream.chunk, stream.index);
    }
    return !stream.ended;
}

static bool stream_next_value(struct slice *value)
{
    struct change change;
    if (!peek(&change) || (change.key.len > 0 && !stream.at_first_value)) {
        return false;
    }
    stream.at_first_value = false;
    stream.index++;
    *value = change.value;
    return true;
}

bool values_next_key(struct slice *key)
{
    for (struct slice skipped; stream_next_value(&skipped);) {
        port_status->beat++;
    }
    struct change change;
    if (!peek(&change)) {
        return false;
    }
    buffer_set(&stream.key, change.key);
    *key = buffer_slice(&stream.key);
    if (given.are_parcels) {
        *key = parcel_unpack_key(*key);
    }
    stream.at_first_value = true;
    return true;
}

bool yak_next_value(const char **value, size_t *value_len)
{
    enum callback callback = callback_current();
    if (callback != CALLBACK_REDUCE && callback != CALLBACK_COMBINE) {
        port_fail("yak_next_value may be called only from yak_reduce and yak_combine");
    }
    struct slice next;
    if (!(callback == CALLBACK_REDUCE ? stream_next_value(&next) : value_list_next(&list, &next))) {
        /* The last value is gone. Asking again is no progress, so it does not restart the clock. */
        port_status->beat += values_current() != NULL;
        return false;
    }
    port_status->beat++;
    given.moment = port_moment();
    given.last = given.are_parcels ? parcel_unpack(next) : (struct parcel){.value = next};
    if (value != NULL) {
        *value = given.last.value.data;
    }
    if (value_len != NULL) {
        *value_len = given.last.value.len;
    }
    return true;
}
