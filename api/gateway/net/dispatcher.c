#include "api/gateway/net/dispatcher.h"

#include <stdio.h>

/* What a turn needs, besides a thread. */
struct worker {
    uv_work_t work;
    struct dispatcher *dispatcher;
    struct store store;
    struct batch batch;
    struct client *client;
    struct turn turn;
};

struct dispatcher {
    uv_loop_t *loop;
    const struct settings *settings;
    struct daemon *daemon;
    /* The last one used is the first taken, so that few connect to the daemon. */
    struct worker *idle[DISPATCHER_THREADS];
    size_t idle_count;
    size_t busy_count;
    STAILQ_HEAD(, client) waiting;
};

struct dispatcher *dispatcher_new(uv_loop_t *loop, const struct settings *settings,
                                  struct daemon *daemon)
{
    /* The only way to size libuv's pool. */
    char threads[16];
    snprintf(threads, sizeof threads, "%d", DISPATCHER_THREADS);
    setenv("UV_THREADPOOL_SIZE", threads, 1);
    struct dispatcher *dispatcher = memory_new(1, sizeof *dispatcher);
    *dispatcher = (struct dispatcher){.loop = loop, .settings = settings, .daemon = daemon};
    STAILQ_INIT(&dispatcher->waiting);
    return dispatcher;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    for (size_t i = 0; i < dispatcher->idle_count; i++) {
        store_fini(&dispatcher->idle[i]->store);
        batch_fini(&dispatcher->idle[i]->batch);
        free(dispatcher->idle[i]);
    }
    free(dispatcher);
}

static struct worker *take_worker(struct dispatcher *dispatcher)
{
    dispatcher->busy_count++;
    if (dispatcher->idle_count > 0) {
        return dispatcher->idle[--dispatcher->idle_count];
    }
    struct worker *worker = memory_new(1, sizeof *worker);
    worker->work.data = worker;
    worker->dispatcher = dispatcher;
    store_init(&worker->store, dispatcher->daemon);
    worker->turn.settings = dispatcher->settings;
    worker->turn.store = &worker->store;
    worker->turn.batch = &worker->batch;
    return worker;
}

static void run_turn(uv_work_t *work)
{
    struct worker *worker = work->data;
    turn_run(&worker->turn, worker->client->service->protocol);
}

static void start_turns(struct dispatcher *dispatcher);

static void end_turn(uv_work_t *work, int status)
{
    struct worker *worker = work->data;
    struct dispatcher *dispatcher = worker->dispatcher;
    worker->client->has_turn = false;
    worker->client->end(worker->client, &worker->turn);
    buffer_fini(&worker->turn.out);
    dispatcher->busy_count--;
    dispatcher->idle[dispatcher->idle_count++] = worker;
    start_turns(dispatcher);
}

static void start_turns(struct dispatcher *dispatcher)
{
    while (dispatcher->busy_count < DISPATCHER_THREADS && !STAILQ_EMPTY(&dispatcher->waiting)) {
        struct worker *worker = take_worker(dispatcher);
        worker->client = STAILQ_FIRST(&dispatcher->waiting);
        STAILQ_REMOVE_HEAD(&dispatcher->waiting, next);
        struct turn *turn = &worker->turn;
        turn->service = worker->client->service->state;
        turn->session = NULL;
        turn->count = turn->done = 0;
        turn->is_datagram = turn->closes = false;
        worker->client->begin(worker->client, turn);
        uv_queue_work(dispatcher->loop, &worker->work, run_turn, end_turn);
    }
}

void dispatcher_queue(struct dispatcher *dispatcher, struct client *client)
{
    client->has_turn = true;
    STAILQ_INSERT_TAIL(&dispatcher->waiting, client, next);
    start_turns(dispatcher);
}
