#include "api/cli/formats/import/read_ahead.h"

#include <pthread.h>

#include "api/common/base/clock.h"

enum {
    /* While pieces are waiting, a slow pipe may not hold up their records and errors for longer. */
    PATIENCE_MS = 5,
    SLOTS_PER_THREAD = 4,
};

struct slot {
    struct piece piece;
    bool has_noted_encoding;
    /* Under the lock. */
    bool is_parsed;
};

/*
 * Piece N is in slot N % slot_count, and given <= claimed <= fetched. A piece belongs to the thread
 * that claimed it until it is parsed, and to the caller before it is fetched and after that.
 */
struct read_ahead {
    struct importer *importer;
    struct slot *slots;
    size_t slot_count;
    uint64_t given;
    /* The slot of the next piece holds its start, from a fetch that was late. */
    bool is_resuming;
    bool has_fetched_last;
    pthread_t *helpers;
    size_t helper_count;

    pthread_mutex_t lock;
    pthread_cond_t has_work;
    pthread_cond_t has_result;
    uint64_t claimed;
    /* Only the caller changes it, and so may read it without the lock. */
    uint64_t fetched;
    bool stops;
};

static struct slot *slot_of(const struct read_ahead *ahead, uint64_t number)
{
    return &ahead->slots[number % ahead->slot_count];
}

/* With the lock held, which it lets go of meanwhile. */
static void parse_next(struct read_ahead *ahead)
{
    struct slot *slot = slot_of(ahead, ahead->claimed++);
    struct piece *piece = &slot->piece;
    pthread_mutex_unlock(&ahead->lock);
    if (piece->head_len > 0) {
        block_parse(&piece->block, &piece->text, piece->head_len, slot->has_noted_encoding);
    }
    pthread_mutex_lock(&ahead->lock);
    slot->is_parsed = true;
    pthread_cond_signal(&ahead->has_result);
}

static void *help(void *argument)
{
    struct read_ahead *ahead = argument;
    pthread_mutex_lock(&ahead->lock);
    while (!ahead->stops) {
        if (ahead->claimed < ahead->fetched) {
            parse_next(ahead);
        } else {
            pthread_cond_wait(&ahead->has_work, &ahead->lock);
        }
    }
    pthread_mutex_unlock(&ahead->lock);
    return NULL;
}

/* They block all signals, which are to interrupt the caller's waits. Fewer will do. */
static void start_helpers(struct read_ahead *ahead, size_t count)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    ahead->helpers = memory_new(count, sizeof *ahead->helpers);
    while (ahead->helper_count < count &&
           pthread_create(&ahead->helpers[ahead->helper_count], NULL, help, ahead) == 0) {
        ahead->helper_count++;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

struct read_ahead *read_ahead_new(struct importer *importer, size_t helpers)
{
    struct read_ahead *ahead = memory_new(1, sizeof *ahead);
    ahead->importer = importer;
    ahead->slot_count = 1 + SLOTS_PER_THREAD * helpers;
    ahead->slots = memory_new(ahead->slot_count, sizeof *ahead->slots);
    for (size_t i = 0; i < ahead->slot_count; i++) {
        block_init(&ahead->slots[i].piece.block, importer);
    }
    pthread_mutex_init(&ahead->lock, NULL);
    pthread_cond_init(&ahead->has_work, NULL);
    pthread_cond_init(&ahead->has_result, NULL);
    start_helpers(ahead, helpers);
    return ahead;
}

void read_ahead_free(struct read_ahead *ahead)
{
    if (ahead == NULL) {
        return;
    }
    pthread_mutex_lock(&ahead->lock);
    ahead->stops = true;
    pthread_cond_broadcast(&ahead->has_work);
    pthread_mutex_unlock(&ahead->lock);
    for (size_t i = 0; i < ahead->helper_count; i++) {
        pthread_join(ahead->helpers[i], NULL);
    }
    for (size_t i = 0; i < ahead->slot_count; i++) {
        block_fini(&ahead->slots[i].piece.block);
        buffer_fini(&ahead->slots[i].piece.text);
    }
    pthread_cond_destroy(&ahead->has_result);
    pthread_cond_destroy(&ahead->has_work);
    pthread_mutex_destroy(&ahead->lock);
    free(ahead->helpers);
    free(ahead->slots);
    free(ahead);
}

static size_t measure_head(const struct piece *piece, char terminator)
{
    if (piece->text.len == 0 || (piece->step != LINES_MORE && piece->step != LINES_ENDED)) {
        return 0;
    }
    const char *end = memchr(piece->text.data, terminator, piece->text.len);
    return end != NULL ? (size_t)(end - piece->text.data) + 1 : 0;
}

/* False if the input is too slow to wait for now. */
static bool fetch(struct read_ahead *ahead)
{
    struct importer *importer = ahead->importer;
    struct slot *slot = slot_of(ahead, ahead->fetched);
    struct piece *piece = &slot->piece;
    if (!ahead->is_resuming) {
        piece->text.len = 0;
    }
    importer->input.deadline_ms = ahead->fetched > ahead->given ? clock_now_ms() + PATIENCE_MS : 0;
    piece->step = lines_fetch(&importer->lines, &piece->text, &piece->error);
    ahead->is_resuming = piece->step == LINES_LATE;
    if (ahead->is_resuming) {
        return false;
    }
    ahead->has_fetched_last = piece->step != LINES_MORE;
    piece->head_len = measure_head(piece, importer->lines.terminator);
    slot->has_noted_encoding = importer->has_noted_encoding;

    pthread_mutex_lock(&ahead->lock);
    slot->is_parsed = false;
    ahead->fetched++;
    pthread_mutex_unlock(&ahead->lock);
    pthread_cond_signal(&ahead->has_work);
    return true;
}

const struct piece *read_ahead_next(struct read_ahead *ahead)
{
    bool is_flowing = true;
    while (is_flowing && !ahead->has_fetched_last &&
           ahead->fetched - ahead->given < ahead->slot_count) {
        is_flowing = fetch(ahead);
    }
    struct slot *slot = slot_of(ahead, ahead->given++);
    pthread_mutex_lock(&ahead->lock);
    while (!slot->is_parsed) {
        if (ahead->claimed < ahead->fetched) {
            parse_next(ahead);
        } else {
            pthread_cond_wait(&ahead->has_result, &ahead->lock);
        }
    }
    pthread_mutex_unlock(&ahead->lock);
    return &slot->piece;
}
