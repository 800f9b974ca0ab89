#include "jit/runtime/callback.h"

#include "jit/sandbox/port.h"

static enum callback current;
static uint32_t entries;

enum callback callback_enter(enum callback callback)
{
    enum callback previous = current;
    current = callback;
    entries++;
    port_status->callback = callback;
    port_status->beat++;
    return previous;
}

void callback_pause(void)
{
    static uint64_t paused_call;
    uint64_t call = port_moment();
    if (call != paused_call) {
        paused_call = call;
        port_status->callback = CALLBACK_NONE;
    }
}

void callback_resume(void)
{
    port_status->callback = current;
}

enum callback callback_current(void)
{
    return current;
}

uint64_t callback_serial(void)
{
    return (uint64_t)entries << 32 | port_status->record;
}

void callback_note_key(struct slice key)
{
    size_t len = MIN(key.len, sizeof port_status->key);
    if (len > 0) {
        memcpy((char *)port_status->key, key.data, len);
    }
    port_status->key_len = (uint32_t)len;
}

void callback_require_success(int result)
{
    if (result != 0) {
        port_fail("it returned %d", result);
    }
}
