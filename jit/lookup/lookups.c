#include "jit/lookup/lookups.h"

#include "api/common/records/change.h"
#include "jit/combine/keymap.h"
#include "jit/lookup/index.h"
#include "jit/lookup/prefetch.h"
#include "jit/sandbox/port.h"

#define CACHE_BYTES (32 * MIB)

/* A cache entry's fields: where the daemon's answer is in the arena, and its size. */
enum {
    ANSWER,
    ANSWER_SIZE
};

struct probed_table {
    struct probed_table *next;
    uint32_t id;
    /* NULL until the daemon sends it. */
    const struct lookup_index *index;
    const struct lookup_index *spellings;
    bool has_coding;
    struct key_coding coding;
    struct prefetcher prefetcher;
};

static struct lookup_state *shared;
static struct probed_table *tables;
static struct keymap cache;
/* The records that are being mapped, or NULL. */
static const struct chunk *input;

void lookups_init(struct lookup_state *state)
{
    shared = state;
}

/* The job fails at the first table that it does not name, so the list stays short. */
static struct probed_table *table_of(uint32_t id)
{
    struct probed_table *table = tables;
    while (table != NULL && table->id != id) {
        table = table->next;
    }
    if (table == NULL) {
        table = memory_new(1, sizeof *table);
        table->next = tables;
        table->id = id;
        tables = table;
    }
    return table;
}

/* Valid until the next call. */
static struct slice ask_daemon(enum message_type asked, struct slice question)
{
    static struct buffer message;
    port_send(asked, &question, 1);
    for (enum message_type type; (type = port_receive(&message)) != ORDER_FOUND;) {
        if (type == ORDER_REGION) {
            index_map_region(buffer_slice(&message));
        } else {
            const struct lookup_index *index = index_new(buffer_slice(&message));
            struct probed_table *table = table_of(index->table);
            *(asked == REPORT_LOOKUP ? &table->index : &table->spellings) = index;
        }
    }
    return buffer_slice(&message);
}

static struct slice cached_answer(struct slice question)
{
    if (cache.used + 32 * cache.count > CACHE_BYTES) {
        keymap_clear(&cache);
    }
    uint32_t offset = keymap_find(&cache, question);
    struct keymap_entry *entry = keymap_at(&cache, offset);
    if (entry->fields[ANSWER] == 0) {
        struct slice answer = ask_daemon(REPORT_LOOKUP, question);
        uint32_t stored = keymap_allocate(&cache, answer.len);
        memcpy(keymap_at(&cache, stored), answer.data, answer.len);
        entry = keymap_at(&cache, offset);
        entry->fields[ANSWER] = stored;
        entry->fields[ANSWER_SIZE] = (uint32_t)answer.len;
    }
    return slice_of(keymap_at(&cache, entry->fields[ANSWER]), entry->fields[ANSWER_SIZE]);
}

struct slice yakrt_lookup(uint32_t id, const void *key_data, size_t key_len)
{
    static struct buffer question;
    if (key_len == 0) {
        return slice_of(NULL, 0);
    }
    if (key_len > CHANGE_MAX_KEY_SIZE) {
        port_fail("yak_lookup was given a key of %zu bytes; the limit is %zu", key_len,
                  CHANGE_MAX_KEY_SIZE);
    }
    struct probed_table *table = table_of(id);
    struct slice key = slice_of(key_data, key_len);
    struct slice value;
    if (table->index != NULL) {
        shared->index = table->index;
        if (index_find(table->index, key, &value)) {
            return value;
        }
    } else if (input != NULL && port_status->record < input->count) {
        prefetcher_learn(&table->prefetcher, chunk_key(input, port_status->record),
                         chunk_value(input, port_status->record), key);
    }
    question.len = 0;
    buffer_append_u32(&question, id);
    buffer_append(&question, key);
    struct slice answer = cached_answer(buffer_slice(&question));
    return answer.data[0] ? slice_after(answer, 1) : slice_of(NULL, 0);
}

struct slice lookups_find(uint32_t id, struct slice key)
{
    shared->calls++;
    return yakrt_lookup(id, key.data, key.len);
}

struct key_coding lookups_key_coding(uint32_t id)
{
    struct probed_table *table = table_of(id);
    if (!table->has_coding) {
        struct slice answer = ask_daemon(REPORT_KEYS, slice_of(&id, sizeof id));
        memcpy(&table->coding, answer.data + 1, sizeof table->coding);
        table->has_coding = true;
    }
    return table->coding;
}

struct slice lookups_respell(uint32_t id, struct slice shortest)
{
    struct probed_table *table = table_of(id);
    if (table->spellings == NULL) {
        ask_daemon(REPORT_SPELLINGS, slice_of(&id, sizeof id));
    }
    struct slice spelling;
    if (table->spellings == NULL || !index_find(table->spellings, shortest, &spelling)) {
        port_fail("a look-up table has keys such as 2.50 that cannot be indexed by value, for a "
                  "cause that is in the server's log; create the table with a typed key");
    }
    return spelling;
}

/* Prefetching pays only while a good share of the records lead to a look-up. */
uint32_t lookups_prepare(const struct chunk *records, uint32_t first)
{
    input = records;
    if (records == NULL) {
        return 0;
    }
    bool is_busy = shared->calls >= PREFETCH_BATCH / 4;
    shared->calls = 0;
    for (struct probed_table *table = tables; is_busy && table != NULL; table = table->next) {
        if (table->index != NULL) {
            prefetcher_step(&table->prefetcher, table->index, records, first + 2 * PREFETCH_BATCH);
        }
    }
    return tables != NULL ? MIN(first + PREFETCH_BATCH, records->count) : records->count;
}
