#include "jobd/jobs/streams/stream_chunk.h"

#include <stdatomic.h>

/* Records that are kept just in case leave half of it free for those that are read ahead. */
#define BUDGET_BYTES (256 * MIB)

struct shared_records {
    _Atomic size_t references;
    struct chunk_builder builder;
};

static _Atomic size_t kept_bytes;

static void release_frames(void *bytes, void *argument)
{
    struct shared_records *records = argument;
    if (--records->references == 0) {
        chunk_builder_fini(&records->builder);
        free(records);
    }
}

static void drop_records(struct parcel *parcel)
{
    if (parcel_exempt(parcel) > 0) {
        release_frames(NULL, parcel->records);
        parcel->records = NULL;
    }
}

void parcel_free(struct parcel *parcel)
{
    if (parcel != NULL) {
        drop_records(parcel);
        buffer_fini(&parcel->first_key);
        free(parcel);
    }
}

void parcel_fill(struct parcel *parcel, struct chunk_builder *records)
{
    struct chunk chunk = chunk_builder_view(records);
    buffer_set(&parcel->first_key, chunk_key(&chunk, 0));
    parcel->count = chunk.count;
    parcel->payload_size = chunk_payload_size(&chunk);
    parcel->size = chunk_builder_size(records);
    parcel->records = memory_new(1, sizeof *parcel->records);
    parcel->records->references = 1;
    parcel->records->builder = *records;
    parcel->in_budget = true;
    kept_bytes += parcel->size;
}

/* Nothing is copied. libzmq sends frames in order, so the last one holds the records for all. */
void parcel_add_to(const struct parcel *parcel, bool columns, struct message *message)
{
    struct chunk chunk = chunk_builder_view(&parcel->records->builder);
    if (columns) {
        for (int i = 0; i + 1 < CHUNK_COLUMNS; i++) {
            message_add_borrowed(message, chunk.columns[i], NULL, NULL);
        }
    } else {
        message_reserve(message, 2 * (size_t)chunk.count);
        for (size_t i = 0; i + 1 < chunk.count; i++) {
            message_add_borrowed(message, chunk_key(&chunk, i), NULL, NULL);
            message_add_borrowed(message, chunk_value(&chunk, i), NULL, NULL);
        }
        message_add_borrowed(message, chunk_key(&chunk, chunk.count - 1), NULL, NULL);
    }
    struct slice last =
        columns ? chunk.columns[CHUNK_VALUES] : chunk_value(&chunk, chunk.count - 1);
    parcel->records->references++;
    message_add_borrowed(message, last, release_frames, parcel->records);
}

bool parcel_budget_has_room(enum parcel_need need)
{
    return kept_bytes <= (need == PARCEL_LIKELY ? BUDGET_BYTES : BUDGET_BYTES / 2);
}

void parcel_trim(struct parcel *parcel, enum parcel_need need)
{
    if (!parcel_budget_has_room(need)) {
        drop_records(parcel);
    }
}

size_t parcel_exempt(struct parcel *parcel)
{
    if (parcel->in_budget) {
        parcel->in_budget = false;
        kept_bytes -= parcel->size;
    }
    return parcel->records != NULL ? parcel->size : 0;
}
