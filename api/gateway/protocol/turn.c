/* Takes a turn's messages through their protocol, batching those that it can. */
#include "api/common/base/clock.h"
#include "api/common/transport/log.h"
#include "api/gateway/protocol/protocol.h"

enum {
    /* After this, other connections get the thread. */
    TURN_MS = 20,
    LOG_INTERVAL_MS = 1000,
};

void turn_log_failure(const char *protocol, const char *cause)
{
    static _Atomic int64_t next_ms;
    int64_t now = clock_now_ms();
    int64_t due = next_ms;
    bool is_due =
        now >= due && atomic_compare_exchange_strong(&next_ms, &due, now + LOG_INTERVAL_MS);
    log_write(is_due ? LOG_WARNING : LOG_DEBUG, "%s: a request failed: %s", protocol, cause);
}

static void plan_run(struct turn *turn, const struct protocol *protocol)
{
    for (size_t i = turn->done; i < turn->count; i++) {
        struct operation *operation = batch_add(turn->batch);
        operation->message = turn->messages[i];
        if (!protocol->plan(turn, turn->messages[i], operation)) {
            batch_drop_last(turn->batch);
            return;
        }
    }
}

static void answer_run(struct turn *turn, const struct protocol *protocol)
{
    size_t count = batch_run(turn->batch, turn->store);
    for (size_t i = 0; i < count; i++) {
        const struct operation *operation = &turn->batch->items[i];
        if (operation->outcome == OUTCOME_FAILED) {
            turn_log_failure(protocol->name, operation->cause);
        }
        protocol->report(turn, operation);
        turn->ends[turn->done++] = turn->out.len;
    }
}

void turn_run(struct turn *turn, const struct protocol *protocol)
{
    int64_t end_ms = clock_now_ms() + TURN_MS;
    turn->store->is_down = false;
    bool goes_on = true;
    while (goes_on && turn->done < turn->count) {
        plan_run(turn, protocol);
        if (turn->batch->count > 0) {
            answer_run(turn, protocol);
        } else if ((goes_on = protocol->serve(turn, turn->messages[turn->done]))) {
            turn->ends[turn->done++] = turn->out.len;
        }
        batch_clear(turn->batch);
        /* While the daemon is away, the rest fail now, and do not each wait for it. */
        goes_on = goes_on && !turn->closes && turn->out.len < TURN_OUTPUT_SIZE &&
                  (turn->store->is_down || clock_now_ms() < end_ms);
    }
}
