#include "api/gateway/net/dispatcher.h"

#include <stdio.h>

enum {
    RATIONED_THREADS = DISPATCHER_THREADS / 2,
    FREE_THREADS = DISPATCHER_THREADS - RATIONED_THREADS,
};

/* What a turn needs, besides a thread. */
struct worker {
    uv_work_t work;
    struct dispatcher *dispatcher;
    struct store store;
    struct batch batch;
    struct client *client;
    /* If so, these two are its client's, which may be gone before the turn has ended. */
    bool is_rationed;
    const struct service *service;
    struct subject subject;
    struct turn turn;
};

TAILQ_HEAD(client_queue, client);

struct dispatcher {
    uv_loop_t *loop;
    const struct settings *settings;
    struct daemon *daemon;
    /* The last one used is the first taken, so that few connect to the daemon. */
    struct worker *idle[DISPATCHER_THREADS];
    size_t idle_count;
    size_t free_turns;
    struct worker *rationed[RATIONED_THREADS];
    size_t rationed_turns;
    /* Each of these has the subject of a rationed turn, and came before all that are `waiting`. */
    struct client_queue passed_over;
    struct client_queue waiting;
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
    TAILQ_INIT(&dispatcher->passed_over);
    TAILQ_INIT(&dispatcher->waiting);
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

/* Takes the client out of its queue, and has it fill a turn. */
static struct worker *begin_turn(struct dispatcher *dispatcher, struct client_queue *queue,
                                 struct client *client)
{
    TAILQ_REMOVE(queue, client, siblings);
    struct worker *worker = take_worker(dispatcher);
    worker->client = client;
    struct turn *turn = &worker->turn;
    turn->service = client->service->state;
    turn->session = NULL;
    turn->count = turn->done = 0;
    turn->is_datagram = turn->closes = false;
    client->begin(client, turn);
    return worker;
}

static void run_turn(uv_work_t *work)
{
    struct worker *worker = work->data;
    turn_run(&worker->turn, worker->client->service->protocol);
}

static void end_turn(uv_work_t *work, int status);

static void start_free_turn(struct dispatcher *dispatcher, struct client_queue *queue)
{
    struct worker *worker = begin_turn(dispatcher, queue, TAILQ_FIRST(queue));
    worker->is_rationed = false;
    dispatcher->free_turns++;
    uv_queue_work(dispatcher->loop, &worker->work, run_turn, end_turn);
}

static struct subject subject_of(const struct worker *worker, size_t message)
{
    const struct protocol *protocol = worker->client->service->protocol;
    if (protocol->subject == NULL || message >= worker->turn.count) {
        return (struct subject){0};
    }
    return protocol->subject(worker->turn.settings, worker->turn.messages[message]);
}

static void start_rationed_turn(struct dispatcher *dispatcher, struct worker *worker)
{
    struct subject own = worker->subject = worker->client->subject;
    worker->service = worker->client->service;
    for (size_t i = 1; i < worker->turn.count; i++) {
        struct subject next = subject_of(worker, i);
        if (next.id != 0 && (next.id != own.id || (own.only_reads && !next.only_reads))) {
            worker->turn.count = i;
        }
    }
    worker->is_rationed = true;
    dispatcher->rationed[dispatcher->rationed_turns++] = worker;
    uv_queue_work(dispatcher->loop, &worker->work, run_turn, end_turn);
}

static bool has_subject_of(const struct worker *rationed, const struct client *client)
{
    return client->service == rationed->service && client->subject.id != 0 &&
           client->subject.id == rationed->subject.id &&
           client->subject.only_reads == rationed->subject.only_reads;
}

static void ration_or_pass_over(struct dispatcher *dispatcher, struct client *client)
{
    struct worker *worker = begin_turn(dispatcher, &dispatcher->waiting, client);
    client->subject = subject_of(worker, 0);
    for (size_t i = 0; i < dispatcher->rationed_turns; i++) {
        if (has_subject_of(dispatcher->rationed[i], client)) {
            TAILQ_INSERT_TAIL(&dispatcher->passed_over, client, siblings);
            dispatcher->idle[dispatcher->idle_count++] = worker;
            return;
        }
    }
    start_rationed_turn(dispatcher, worker);
}

static void start_turns(struct dispatcher *dispatcher)
{
    while (dispatcher->free_turns < FREE_THREADS && !TAILQ_EMPTY(&dispatcher->passed_over)) {
        start_free_turn(dispatcher, &dispatcher->passed_over);
    }
    while (dispatcher->free_turns < FREE_THREADS && !TAILQ_EMPTY(&dispatcher->waiting)) {
        start_free_turn(dispatcher, &dispatcher->waiting);
    }
    while (dispatcher->rationed_turns < RATIONED_THREADS && !TAILQ_EMPTY(&dispatcher->waiting)) {
        ration_or_pass_over(dispatcher, TAILQ_FIRST(&dispatcher->waiting));
    }
}

/* The thread goes to the first client that was passed over for this turn. */
static void end_ration(struct dispatcher *dispatcher, const struct worker *worker)
{
    size_t at = 0;
    while (dispatcher->rationed[at] != worker) {
        at++;
    }
    dispatcher->rationed[at] = dispatcher->rationed[--dispatcher->rationed_turns];
    struct client *next = TAILQ_FIRST(&dispatcher->passed_over);
    while (next != NULL && !has_subject_of(worker, next)) {
        next = TAILQ_NEXT(next, siblings);
    }
    if (next != NULL) {
        start_rationed_turn(dispatcher, begin_turn(dispatcher, &dispatcher->passed_over, next));
    }
}

static void end_turn(uv_work_t *work, int status)
{
    struct worker *worker = work->data;
    struct dispatcher *dispatcher = worker->dispatcher;
    worker->client->has_turn = false;
    worker->client->end(worker->client, &worker->turn);
    buffer_fini(&worker->turn.out);
    dispatcher->idle[dispatcher->idle_count++] = worker;
    if (worker->is_rationed) {
        end_ration(dispatcher, worker);
    } else {
        dispatcher->free_turns--;
    }
    start_turns(dispatcher);
}

void dispatcher_queue(struct dispatcher *dispatcher, struct client *client)
{
    client->has_turn = true;
    TAILQ_INSERT_TAIL(&dispatcher->waiting, client, siblings);
    start_turns(dispatcher);
}
