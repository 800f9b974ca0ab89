#include "storage/interface/commit.h"

#include "storage/read/get.h"
#include "storage/tables/open_table.h"

/* The last change of its key by those before `update`, or NULL. */
static const struct change *find_earlier(const struct update *first, const struct update *update)
{
    const struct change *found = NULL;
    for (; first != update; first = first->next) {
        if (first->has_succeeded && first->writes && slice_equal(first->key, update->key)) {
            found = &first->change;
        }
    }
    return found;
}

static bool add_update(struct small_write *write, const struct update *first, struct update *update)
{
    const struct batch *batch = &write->batch;
    const struct change *earlier = find_earlier(first, update);
    struct buffer stored = {0};
    bool found = earlier != NULL && earlier->kind == CHANGE_SET;
    bool ok = earlier != NULL ||
              table_get(batch->table, NULL, update->key, &stored, &found, update->error);
    struct slice current = earlier != NULL ? earlier->value : buffer_slice(&stored);
    ok = ok && update->decide(update, batch->settings.op, found ? &current : NULL, update->error);
    buffer_fini(&stored);
    if (ok && update->writes && update->change.kind == CHANGE_DELETE) {
        small_write_delete(write, update->key);
    } else if (ok && update->writes) {
        ok = small_write_set(write, update->key, update->change.value, update->error);
    }
    return ok;
}

/* If the batch fails, so does an update that wrote nothing: it may rest on one that did. */
static void apply_group(struct small_write *write, struct update *first)
{
    bool syncs = false;
    bool writes = false;
    for (struct update *update = first; update != NULL; update = update->next) {
        update->has_succeeded = add_update(write, first, update);
        syncs |= update->has_succeeded && update->syncs;
        writes |= update->has_succeeded && update->writes;
    }
    struct error error;
    if ((!writes && !syncs) ||
        table_commit(&(struct commit){COMMIT_SMALL, .small = write, .syncs = syncs}, &error)) {
        return;
    }
    for (struct update *update = first; update != NULL; update = update->next) {
        if (update->has_succeeded) {
            update->has_succeeded = false;
            *update->error = error;
        }
    }
}

/* Takes all that have come by the time that it has the table, and gives the first of them. */
static struct update *lead(struct small_write *write, struct update_queue *queue)
{
    small_write_hold(write);
    pthread_mutex_lock(&queue->lock);
    struct update *first = queue->first;
    queue->first = NULL;
    pthread_mutex_unlock(&queue->lock);
    apply_group(write, first);
    batch_let_writes_in(&write->batch);
    return first;
}

bool update_apply(struct small_write *write, struct update *update, struct error *error)
{
    struct update_queue *queue = &table_write_state(write->batch.table)->updates;
    update->error = error;
    pthread_mutex_lock(&queue->lock);
    *(queue->first == NULL ? &queue->first : &queue->last->next) = update;
    queue->last = update;
    while (queue->has_leader && !update->has_ended) {
        pthread_cond_wait(&queue->led, &queue->lock);
    }
    if (!update->has_ended) {
        queue->has_leader = true;
        pthread_mutex_unlock(&queue->lock);
        struct update *group = lead(write, queue);
        pthread_mutex_lock(&queue->lock);
        for (; group != NULL; group = group->next) {
            group->has_ended = true;
        }
        queue->has_leader = false;
        pthread_cond_broadcast(&queue->led);
    }
    pthread_mutex_unlock(&queue->lock);
    return update->has_succeeded;
}
