#include "api/cli/formats/typed/dictionary.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#define MAX_BYTES MIB
enum {
    MAX_ENTRIES = 1 << 15,
    MAX_SLOTS = 2 * MAX_ENTRIES,
    /* So that cells which were made to collide cost little. */
    MAX_PROBES = 100,
    /* An entry must stand for this many cells on average. */
    MIN_USES = 3,
    /* Draws from MAX_ENTRIES values give about 16 repeats among the first 1024. */
    SAMPLE_ENTRIES = 1024,
    MIN_SAMPLE_REPEATS = 8,
};

struct dictionary_slot {
    uint16_t hash;
    /* The entry's number plus one, or 0 if it is free. */
    uint16_t entry;
};

void dictionary_fini(struct dictionary *dictionary)
{
    free(dictionary->entries);
    free(dictionary->numbers);
    free(dictionary->slots);
}

static bool is_same(struct slice a, struct slice b)
{
    /* Repeated cells mostly have these lengths. Two loads that may overlap spare them a call. */
    if (a.len == b.len && a.len >= 8 && a.len <= 16) {
        return load_u64(a.data) == load_u64(b.data) &&
               load_u64(a.data + a.len - 8) == load_u64(b.data + a.len - 8);
    }
    return slice_equal(a, b);
}

/* The cell's slot, or the free one that it is to have; NULL if the search is too long. */
static struct dictionary_slot *find_slot(const struct dictionary *dictionary, size_t mask,
                                         struct slice cell)
{
    uint64_t hash = XXH3_64bits(cell.data, cell.len);
    uint16_t high = (uint16_t)(hash >> 48);
    for (size_t probe = 0; probe < MAX_PROBES; probe++) {
        struct dictionary_slot *slot = &dictionary->slots[(hash + probe) & mask];
        if (slot->entry == 0) {
            slot->hash = high;
            return slot;
        }
        if (slot->hash == high && is_same(dictionary->entries[slot->entry - 1U], cell)) {
            return slot;
        }
    }
    return NULL;
}

static bool add_entry(struct dictionary *dictionary, struct slice cell, size_t most, size_t repeats)
{
    if (dictionary->count == most || dictionary->bytes + cell.len > MAX_BYTES ||
        (dictionary->count == SAMPLE_ENTRIES && repeats < MIN_SAMPLE_REPEATS)) {
        return false;
    }
    dictionary->entries[dictionary->count++] = cell;
    dictionary->bytes += cell.len;
    return true;
}

/* Gives the mask of a slot's index. */
static size_t clear_slots(struct dictionary *dictionary, size_t entries)
{
    if (dictionary->slots == NULL) {
        dictionary->slots = memory_new(MAX_SLOTS, sizeof *dictionary->slots);
        dictionary->entries = memory_new(MAX_ENTRIES, sizeof *dictionary->entries);
    }
    size_t count = 1;
    while (count < 2 * entries) {
        count *= 2;
    }
    memset(dictionary->slots, 0, count * sizeof *dictionary->slots);
    return count - 1;
}

bool dictionary_build(struct dictionary *dictionary, const struct row_array *array, size_t width,
                      size_t rows)
{
    size_t most = MIN((rows - array_count_nulls(array)) / MIN_USES, MAX_ENTRIES);
    size_t mask = clear_slots(dictionary, most);
    dictionary->count = dictionary->bytes = 0;
    dictionary->numbers = memory_reserve(dictionary->numbers, &dictionary->capacity, rows,
                                         sizeof *dictionary->numbers);
    size_t repeats = 0;
    for (size_t row = 0; row < rows; row++) {
        if (!row_array_has(array, row)) {
            continue;
        }
        struct slice cell = row_array_cell(array, width, row);
        struct dictionary_slot *slot = find_slot(dictionary, mask, cell);
        if (slot != NULL && slot->entry != 0) {
            repeats++;
        } else if (slot != NULL && add_entry(dictionary, cell, most, repeats)) {
            slot->entry = (uint16_t)dictionary->count;
        } else {
            return false;
        }
        dictionary->numbers[row] = (uint16_t)(slot->entry - 1);
    }
    return dictionary->count > 0;
}
