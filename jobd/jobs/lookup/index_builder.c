#include "jobd/jobs/lookup/index_builder.h"

#include <fcntl.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/locks.h"
#include "api/common/transport/log.h"
#include "jobd/jobs/lookup/lookup_part.h"
#include "storage/interface/name.h"
#include "storage/interface/scan.h"

/* A part's buckets then stay in a core's own cache while it is built. */
#define PART_BYTES (2 * MIB)
/* Spellings are not in the order of their table, so they are all in one part. */
#define MAX_SPELLING_BYTES (256 * MIB)
#define MAX_SPLIT_BYTES (16 * MIB)
enum {
    SPLITS_PER_THREAD = 4
};

struct region {
    /* -1 until it is needed. Workers get `for_workers`, through which nothing can be written. */
    int fd;
    int for_workers;
    uint64_t size;
};

/* Its parts, as ORDER_INDEX lists them. */
struct split {
    struct buffer parts;
    uint32_t part_count;
};

struct index_builder {
    struct job *job;
    uint32_t table;
    const struct snapshot *snapshot;
    struct index_budget *budget;
    /* KEY_TEXT for an index of spellings. */
    struct key_coding respelt;
    uint64_t seed;
    struct slice_list cuts;
    struct split *splits;
    atomic_bool has_warned;

    pthread_mutex_t lock;
    pthread_cond_t finished;
    size_t splits_taken;
    size_t splits_built;
    struct region regions[LOOKUP_REGIONS];
};

struct index_builder *index_builder_new(struct job *job, uint32_t table,
                                        const struct snapshot *snapshot, size_t threads,
                                        struct index_budget *budget)
{
    struct index_builder *builder = memory_new(1, sizeof *builder);
    *builder =
        (struct index_builder){.job = job, .table = table, .snapshot = snapshot, .budget = budget};
    arc4random_buf(&builder->seed, sizeof builder->seed);
    pthread_mutex_init(&builder->lock, NULL);
    pthread_cond_init(&builder->finished, NULL);
    for (int i = 0; i < LOOKUP_REGIONS; i++) {
        builder->regions[i] = (struct region){-1, -1, 0};
    }
    struct split_goal goal = {.parts = threads * SPLITS_PER_THREAD,
                              .max_part_bytes = MAX_SPLIT_BYTES};
    /* Without cuts, the table is one split. */
    struct error ignored;
    if (threads > 0) {
        splits_find(snapshot, &range_all, goal, &builder->cuts, &ignored);
    }
    builder->splits = memory_new(builder->cuts.count + 1, sizeof *builder->splits);
    return builder;
}

struct index_builder *index_builder_new_of_spellings(struct job *job, uint32_t table,
                                                     const struct snapshot *snapshot,
                                                     struct key_coding coding,
                                                     struct index_budget *budget)
{
    struct index_builder *builder = index_builder_new(job, table, snapshot, 0, budget);
    builder->respelt = coding;
    return builder;
}

void index_builder_free(struct index_builder *builder)
{
    if (builder == NULL) {
        return;
    }
    for (int i = 0; i < LOOKUP_REGIONS; i++) {
        const struct region *region = &builder->regions[i];
        if (region->for_workers != region->fd) {
            close(region->for_workers);
        }
        if (region->fd >= 0) {
            close(region->fd);
        }
    }
    for (size_t i = 0; i <= builder->cuts.count; i++) {
        buffer_fini(&builder->splits[i].parts);
    }
    free(builder->splits);
    slice_list_fini(&builder->cuts);
    free(builder);
}

/* The file loses its name at once, so not even a kill leaves it behind. */
static struct region open_file(const struct index_builder *builder)
{
    char *path =
        memory_format("%s/index-XXXXXX", store_scratch_folder(builder->job->server->store));
    struct region region = {mkostemp(path, O_CLOEXEC), -1, 0};
    if (region.fd >= 0) {
        region.for_workers = open(path, O_RDONLY | O_CLOEXEC);
        unlink(path);
    }
    if (region.fd >= 0 && region.for_workers < 0) {
        close(region.fd);
        region.fd = -1;
    }
    free(path);
    return region;
}

/* Gives the descriptor to write the part to, or -1. */
static int reserve(struct index_builder *builder, size_t size, struct lookup_place *place)
{
    pthread_mutex_lock(&builder->lock);
    struct region *region = &builder->regions[place->region];
    if (region->fd < 0 && place->region == LOOKUP_ON_DISK) {
        *region = open_file(builder);
    } else if (region->fd < 0) {
        region->fd = memfd_create("yakjob-index", MFD_CLOEXEC | MFD_ALLOW_SEALING);
        region->for_workers = region->fd;
    }
    int fd = region->fd;
    place->offset = region->size;
    region->size += fd >= 0 ? roundup(size, sizeof(struct lookup_bucket)) : 0;
    pthread_mutex_unlock(&builder->lock);
    return fd;
}

static bool take_from_budget(struct index_budget *budget, enum lookup_region region, size_t size)
{
    if ((budget->bytes[region] -= (int64_t)size) >= 0) {
        return true;
    }
    budget->bytes[region] += (int64_t)size;
    return false;
}

static bool store_part(struct index_builder *builder, struct slice part, struct lookup_place *place,
                       struct error *error)
{
    bool fits_memory = take_from_budget(builder->budget, LOOKUP_IN_MEMORY, part.len);
    place->region = fits_memory ? LOOKUP_IN_MEMORY : LOOKUP_ON_DISK;
    if (!fits_memory && !take_from_budget(builder->budget, LOOKUP_ON_DISK, part.len)) {
        return fail_as(error, ERROR_OVER_LIMIT, "it is larger than --job-disk-mb");
    }
    int fd = reserve(builder, part.len, place);
    if (fd < 0 || !files_write_at(fd, part, place->offset)) {
        return fail_errno(error, ERROR_STORAGE, "cannot store it");
    }
    job_add(builder->job, STAT_INDEX_BYTES, (int64_t)part.len);
    return true;
}

static void list_part(struct split *split, struct lookup_place place, struct slice first_key)
{
    buffer_append(&split->parts, slice_of(&place, sizeof place));
    buffer_append_sized(&split->parts, first_key);
    split->part_count++;
}

static void warn(struct index_builder *builder, const struct error *error)
{
    if (!builder->job->stop && !atomic_exchange(&builder->has_warned, true)) {
        log_write(LOG_WARNING,
                  "job %" PRIu64 " lacks some of the index of table %" PRIu32
                  ", so its look-ups are slow: %s",
                  builder->job->record.apid, table_id(snapshot_table(builder->snapshot)),
                  error->message);
    }
}

static bool fill_with_spellings(struct cursor *cursor, struct key_coding coding,
                                struct chunk_builder *records, struct error *error)
{
    struct chunk_builder keys;
    chunk_builder_init(&keys);
    struct buffer shortest = {0};
    bool ok = true;
    while (ok && !cursor_done(cursor)) {
        chunk_builder_clear(&keys);
        ok = cursor_fill(cursor, &keys, UINT32_MAX, PART_BYTES, error) &&
             (chunk_builder_size(records) < MAX_SPELLING_BYTES ||
              fail(error, "too many of its keys have a shorter spelling"));
        struct chunk chunk = chunk_builder_view(&keys);
        for (size_t i = 0; ok && i < chunk.count; i++) {
            if (key_value_respell(coding, chunk_key(&chunk, i), &shortest)) {
                chunk_builder_add(records, buffer_slice(&shortest), chunk_key(&chunk, i));
            }
        }
    }
    buffer_fini(&shortest);
    chunk_builder_fini(&keys);
    return ok;
}

/* The two buffers are scratch space. */
static void build_split(struct index_builder *builder, size_t number, struct chunk_builder *records,
                        struct buffer *part)
{
    struct range rest;
    range_init_part(&rest, NULL, &builder->cuts, number);
    bool respells = builder->respelt.form == KEY_TEXT;
    struct selection all = {
        .limit = CURSOR_NO_LIMIT, .keys_only = respells, .stop = &builder->job->stop};
    struct cursor *cursor =
        cursor_new(snapshot_table(builder->snapshot), builder->snapshot, &rest, &all);
    bool ok;
    do {
        struct error error;
        struct lookup_place place = {0};
        chunk_builder_clear(records);
        ok = respells ? fill_with_spellings(cursor, builder->respelt, records, &error)
                      : cursor_fill(cursor, records, UINT32_MAX, PART_BYTES, &error);
        struct chunk chunk = chunk_builder_view(records);
        uint32_t bucket_count = ok ? lookup_part_build(&chunk, builder->seed, part) : 0;
        ok = ok && store_part(builder, buffer_slice(part), &place, &error);
        place.bucket_count = ok ? bucket_count : 0;
        list_part(&builder->splits[number], place, buffer_slice(&rest.lower));
        if (!ok) {
            warn(builder, &error);
        } else if (chunk.count > 0) {
            range_start_after(&rest, chunk_key(&chunk, chunk.count - 1));
        }
    } while (ok && !cursor_done(cursor));
    cursor_free(cursor);
    range_fini(&rest);
}

/* With the lock held. The seals back up the sandbox, which lets a worker map nothing writable. */
static void finish(struct index_builder *builder)
{
    assert(mutex_is_mine(&builder->lock));
    int fd = builder->regions[LOOKUP_IN_MEMORY].fd;
    if (fd >= 0) {
        fcntl(fd, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL);
    }
    pthread_cond_broadcast(&builder->finished);
}

void index_builder_help(struct index_builder *builder)
{
    size_t count = builder->cuts.count + 1;
    struct chunk_builder records;
    chunk_builder_init(&records);
    struct buffer part = {0};
    pthread_mutex_lock(&builder->lock);
    while (builder->splits_taken < count) {
        size_t number = builder->splits_taken++;
        pthread_mutex_unlock(&builder->lock);
        build_split(builder, number, &records, &part);
        pthread_mutex_lock(&builder->lock);
        if (++builder->splits_built == count) {
            finish(builder);
        }
    }
    while (builder->splits_built < count) {
        pthread_cond_wait(&builder->finished, &builder->lock);
    }
    pthread_mutex_unlock(&builder->lock);
    buffer_fini(&part);
    chunk_builder_fini(&records);
}

bool index_builder_send(struct index_builder *builder, struct worker *worker)
{
    const struct region *regions = builder->regions;
    uint64_t pages = 0;
    for (size_t i = 0; i < LOOKUP_REGIONS; i++) {
        pages += howmany(regions[i].size, (uint64_t)getpagesize());
    }
    struct error error;
    if (!worker_allow_mapping(worker, pages * (uint64_t)getpagesize(), &error)) {
        warn(builder, &error);
        return true;
    }
    bool ok = true;
    for (size_t i = 0; ok && i < LOOKUP_REGIONS; i++) {
        struct region_order order = {regions[i].size, i};
        struct slice payload = slice_of(&order, sizeof order);
        ok = order.size == 0 ||
             worker_send(worker, ORDER_REGION, &payload, 1, regions[i].for_workers);
    }
    struct index_order order = {builder->seed, builder->table, 0};
    struct buffer parts = {0};
    for (size_t i = 0; i <= builder->cuts.count; i++) {
        buffer_append(&parts, buffer_slice(&builder->splits[i].parts));
        order.part_count += builder->splits[i].part_count;
    }
    struct slice payload[] = {slice_of(&order, sizeof order), buffer_slice(&parts)};
    ok = ok && worker_send(worker, ORDER_INDEX, payload, COUNT_OF(payload), -1);
    buffer_fini(&parts);
    return ok;
}
