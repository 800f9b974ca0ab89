#include "storage/write/update.h"

#include "storage/read/get.h"
#include "storage/tables/store_private.h"
#include "storage/write/batch.h"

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

static bool add_update(struct batch *batch, const struct update *first, struct update *update)
{
    const struct change *earlier = find_earlier(first, update);
    struct buffer stored = {0};
    bool found = earlier != NULL && earlier->kind == CHANGE_SET;
    bool ok = earlier != NULL ||
              table_get(batch->table, NULL, update->key, &stored, &found, update->error);
    struct slice current = earlier != NULL ? earlier->value : buffer_slice(&stored);
    ok = ok && update->decide(update, batch->settings.op, found ? &current : NULL, update->error);
    buffer_fini(&stored);
    if (ok && update->writes && update->change.kind == CHANGE_DELETE) {
        batch_add(batch, update->change);
    } else if (ok && update->writes) {
        ok = batch_set(batch, update->key, update->change.value, update->error);
    }
    return ok;
}

/* If the batch fails, so does an update that wrote nothing: it may rest on one that did. */
static void apply_group(struct batch *batch, struct update *first)
{
    bool syncs = false;
    bool writes = false;
    for (struct update *update = first; update != NULL; update = update->next) {
        update->has_succeeded = add_update(batch, first, update);
        syncs |= update->has_succeeded && update->syncs;
        writes |= update->has_succeeded && update->writes;
    }
    struct error error;
    if ((!writes && !syncs) || batch_apply(batch, syncs, &error)) {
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
static struct update *lead(struct table *table)
{
    struct update_queue *queue = &table->updates;
    struct batch batch;
    batch_init(&batch, table);
    batch_hold_writes(&batch);
    pthread_mutex_lock(&queue->lock);
    struct update *first = queue->first;
    queue->first = NULL;
    pthread_mutex_unlock(&queue->lock);
    apply_group(&batch, first);
    batch_fini(&batch);
    return first;
}

bool update_apply(struct table *table, struct update *update, struct error *error)
{
    struct update_queue *queue = &table->updates;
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
        struct update *group = lead(table);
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
