#include "jobd/jobs/result.h"

#include <pthread.h>
#include <stdatomic.h>

#include "api/common/records/key_show.h"
#include "jobd/jobs/outgoing.h"
#include "storage/interface/commit.h"
#include "storage/interface/sort.h"
#include "storage/interface/store.h"

#define CHUNK_BYTES (2 * MIB)
#define MEMORY_BYTES (64 * KIB)
enum {
    /* Each may have a file open. */
    MAX_RESULTS = 1000
};

static _Atomic size_t result_count;

struct part {
    struct chunk_builder records;
    struct spill_block *blocks;
    size_t count;
    size_t capacity;
    struct fit fit;
};

struct result {
    struct schema columns;
    /* The parts take turns as the one writer of the spill. */
    pthread_mutex_t spill_lock;
    struct spill *spill;
    struct part *parts;
    size_t part_count;
};

struct result *result_new(const struct server *server, struct error *error)
{
    if (result_count++ >= MAX_RESULTS) {
        result_count--;
        error_set(error, ERROR_BUSY,
                  "%d jobs without a target are running or have results that wait to be read, "
                  "which is the limit; read or cancel some",
                  MAX_RESULTS);
        return NULL;
    }
    struct result *result = memory_new(1, sizeof *result);
    pthread_mutex_init(&result->spill_lock, NULL);
    result->spill = spill_new(store_scratch_folder(server->store), 1, MEMORY_BYTES,
                              server->config.job_disk_mb * MIB);
    return result;
}

void result_free(struct result *result)
{
    if (result == NULL) {
        return;
    }
    for (size_t i = 0; i < result->part_count; i++) {
        struct part *part = &result->parts[i];
        while (part->count > 0) {
            spill_drop(result->spill, &part->blocks[--part->count], false);
        }
        free(part->blocks);
        chunk_builder_fini(&part->records);
        fit_fini(&part->fit);
    }
    free(result->parts);
    spill_free(result->spill);
    schema_fini(&result->columns);
    free(result);
    result_count--;
}

void result_start(struct result *result, const struct schema *columns, size_t parts)
{
    schema_copy(&result->columns, columns);
    result->parts = memory_new(parts, sizeof *result->parts);
    result->part_count = parts;
    for (size_t i = 0; i < parts; i++) {
        chunk_builder_init(&result->parts[i].records);
        fit_init(&result->parts[i].fit, (struct fit_rules){columns, .key_forms = KEY_AS_ANY});
    }
}

static bool store_chunk(struct result *result, struct part *part, struct error *error)
{
    struct chunk records = chunk_builder_view(&part->records);
    size_t size = chunk_packed_size(&records);
    char *packed = memory_resize(NULL, size);
    chunk_pack(&records, packed);
    chunk_builder_clear(&part->records);
    part->blocks =
        memory_reserve(part->blocks, &part->capacity, part->count + 1, sizeof *part->blocks);
    pthread_mutex_lock(&result->spill_lock);
    bool ok = spill_store(result->spill, 0, packed, size, &part->blocks[part->count], error);
    pthread_mutex_unlock(&result->spill_lock);
    part->count += ok;
    return ok;
}

bool result_add(struct result *result, size_t part, struct slice key, struct slice value,
                struct error *error)
{
    struct part *own = &result->parts[part];
    if (result->columns.layout != SCHEMA_NONE && !fit_check(&own->fit, key, value, error)) {
        return fail_as(error, ERROR_MISFIT, "%s does not fit the mapper's columns: %s",
                       key_show(&result->columns, key).text, error->message);
    }
    chunk_builder_add(&own->records, key, value);
    return chunk_builder_size(&own->records) < CHUNK_BYTES || store_chunk(result, own, error);
}

bool result_finish_part(struct result *result, size_t part, struct error *error)
{
    struct part *own = &result->parts[part];
    bool ok = own->records.count == 0 || store_chunk(result, own, error);
    chunk_builder_fini(&own->records);
    return ok;
}

const struct schema *result_finish(struct result *result)
{
    for (size_t i = 0; i < result->part_count; i++) {
        if (fit_has_widened(&result->parts[i].fit)) {
            schema_join(&result->columns, result->parts[i].fit.columns);
        }
    }
    return &result->columns;
}

size_t result_count_chunks(const struct result *result)
{
    size_t count = 0;
    for (size_t i = 0; i < result->part_count; i++) {
        count += result->parts[i].count;
    }
    return count;
}

bool result_add_chunk(const struct result *result, size_t number, bool as_batch,
                      struct message *message, struct error *error)
{
    const struct part *part = result->parts;
    for (; number >= part->count; part++) {
        number -= part->count;
    }
    struct buffer scratch = {0};
    const char *packed = spill_load(result->spill, &part->blocks[number], &scratch, error);
    bool ok = packed != NULL;
    struct chunk records = ok ? chunk_of_packed(packed) : (struct chunk){0};
    if (ok && as_batch) {
        struct schema columns = {0};
        schema_copy(&columns, &result->columns);
        ok = columns.layout != SCHEMA_NONE
                 ? outgoing_add_batch(message, &columns, &records, error)
                 : fail_as(error, ERROR_MISFIT,
                           "the mapper declares no columns, so read its keys and values");
        schema_fini(&columns);
    } else if (ok) {
        message_add_all(message, &(struct slice_list){records.columns, CHUNK_COLUMNS, 0});
    }
    buffer_fini(&scratch);
    return ok;
}
