#include "storage/columns/stripe.h"

#include "storage/columns/key_pages.h"
#include "storage/columns/stripe_maker.h"

/* A stripe with a smaller region is made afresh by each reader, which takes it no time. */
#define LEAST_REGION_BYTES (32 * KIB)

static size_t piece_count(const struct stripe *stripe)
{
    return PIECE_VECTORS + stripe->columns->count;
}

void stripe_init(struct stripe *stripe, struct striped_file *file, const struct schema *columns)
{
    *stripe = (struct stripe){.file = file, .columns = columns, .index = SIZE_MAX};
    stripe->pieces = memory_new(piece_count(stripe), sizeof *stripe->pieces);
    chunk_builder_init(&stripe->page_keys);
}

void stripe_fini(struct stripe *stripe)
{
    for (size_t i = 0; i < piece_count(stripe); i++) {
        buffer_fini(&stripe->pieces[i]);
    }
    free(stripe->pieces);
    range_fini(&stripe->range);
    chunk_builder_fini(&stripe->page_keys);
    buffer_fini(&stripe->scratch);
}

void stripe_turn(struct stripe *stripe, size_t index)
{
    stripe->index = index;
    stripe->page = SIZE_MAX;
    for (size_t i = 0; i < piece_count(stripe); i++) {
        stripe->pieces[i].len = 0;
    }
    range_fini(&stripe->range);
    striped_file_range(stripe->file, index, &stripe->range);
    striped_file_region(stripe->file, index, &stripe->region);
}

/* The pieces that a reader of some columns needs. */
struct needs {
    uint32_t ids[COPY_MAX_PIECES];
    size_t count;
};

static struct needs needs_of(const size_t *columns, size_t count)
{
    struct needs needs = {{PIECE_INDEX, PIECE_KEY_PAGES}, PIECE_VECTORS};
    for (size_t i = 0; i < count; i++) {
        needs.ids[needs.count++] = (uint32_t)(PIECE_VECTORS + columns[i]);
    }
    return needs;
}

/* As far as their sizes are known. */
static bool may_fit(const struct stripe *stripe, const struct needs *needs)
{
    uint64_t size = 0;
    for (size_t i = 0; i < needs->count; i++) {
        const struct copy_piece *piece = copy_region_find(&stripe->region, needs->ids[i]);
        size += piece != NULL ? piece->size : 0;
    }
    return size <= copy_region_room(&stripe->region);
}

/* The key pages are read one at a time, when they are needed. */
static bool read_pieces(struct stripe *stripe, const struct needs *needs)
{
    bool has_all = true;
    for (size_t i = 0; i < needs->count; i++) {
        struct buffer *piece = &stripe->pieces[needs->ids[i]];
        has_all &= needs->ids[i] == PIECE_KEY_PAGES || piece->len > 0 ||
                   copy_region_read(&stripe->region, needs->ids[i], piece);
    }
    return has_all;
}

static enum stripe_outcome make_pieces(struct stripe *stripe, const size_t *columns, size_t count)
{
    if (!stripe_make(stripe, columns, count)) {
        return STRIPE_UNFIT;
    }
    struct needs needs = needs_of(columns, count);
    struct copy_item items[COPY_MAX_PIECES];
    bool has_all = true;
    for (size_t i = 0; i < needs.count; i++) {
        items[i] = (struct copy_item){needs.ids[i], buffer_slice(&stripe->pieces[needs.ids[i]])};
        has_all &= items[i].bytes.len > 0;
    }
    bool is_settled = stripe->region.size < LEAST_REGION_BYTES;
    if (!is_settled && striped_file_may_write(stripe->file)) {
        /* Another reader may have added pieces meanwhile. */
        striped_file_region(stripe->file, stripe->index, &stripe->region);
        is_settled = copy_region_write(&stripe->region, items, needs.count);
    }
    if (!has_all) {
        return STRIPE_UNFIT;
    }
    return is_settled ? STRIPE_LOADED : STRIPE_NOT_KEPT;
}

static struct chunk take_chunk(struct slice *rest)
{
    struct slice packed = {0};
    slice_take_sized(rest, &packed);
    return chunk_of_packed(packed.data);
}

enum stripe_outcome stripe_load(struct stripe *stripe, const size_t *columns, size_t count,
                                bool may_make)
{
    if (count > STRIPE_MAX_COLUMNS) {
        return STRIPE_PASSED;
    }
    struct needs needs = needs_of(columns, count);
    if (!may_fit(stripe, &needs)) {
        return STRIPE_PASSED;
    }
    enum stripe_outcome outcome = STRIPE_LOADED;
    if (!read_pieces(stripe, &needs)) {
        outcome = may_make ? make_pieces(stripe, columns, count) : STRIPE_PASSED;
    }
    if (outcome <= STRIPE_NOT_KEPT) {
        struct slice rest = buffer_slice(&stripe->pieces[PIECE_INDEX]);
        memcpy(&stripe->facts, rest.data, sizeof stripe->facts);
        rest = slice_after(rest, sizeof stripe->facts);
        stripe->others = take_chunk(&rest);
        stripe->page_index = take_chunk(&rest);
    }
    return outcome;
}

struct slice stripe_vector(const struct stripe *stripe, size_t column)
{
    return buffer_slice(&stripe->pieces[PIECE_VECTORS + column]);
}

static bool open_page(struct stripe *stripe, size_t index)
{
    struct key_page page = key_page_at(&stripe->page_index, index);
    if (index == stripe->page || page.size == 0) {
        return true;
    }
    const struct buffer *all = &stripe->pieces[PIECE_KEY_PAGES];
    struct copy_piece part = {.size = page.size, .offset = page.offset, .checksum = page.checksum};
    if (all->len == 0 &&
        !copy_region_read_part(&stripe->region, PIECE_KEY_PAGES, part, &stripe->scratch)) {
        make_pieces(stripe, NULL, 0);
        if (all->len == 0) {
            return false;
        }
    }
    struct slice bytes = all->len > 0 ? slice_of(all->data + page.offset, page.size)
                                      : buffer_slice(&stripe->scratch);
    chunk_builder_clear(&stripe->page_keys);
    key_page_read(chunk_key(&stripe->page_index, index), bytes, &stripe->page_keys);
    stripe->page = index;
    return true;
}

/* The page is open. The key lasts until the next call. */
static struct slice key_in_page(struct stripe *stripe, size_t index, uint32_t place)
{
    if (index == stripe->page) {
        struct chunk keys = chunk_builder_view(&stripe->page_keys);
        return chunk_key(&keys, place);
    }
    key_page_count_up(chunk_key(&stripe->page_index, index), place, &stripe->scratch);
    return buffer_slice(&stripe->scratch);
}

bool stripe_find(struct stripe *stripe, struct slice key, uint32_t *row, bool *is_there)
{
    const struct chunk *index = &stripe->page_index;
    size_t next = chunk_position(index, key);
    *is_there = next < index->count && slice_equal(chunk_key(index, next), key);
    if (*is_there || next == 0) {
        *row = key_page_at(index, next).first_row;
        return true;
    }
    if (!open_page(stripe, next - 1)) {
        return false;
    }
    struct key_page page = key_page_at(index, next - 1);
    uint32_t low = 1;
    for (uint32_t high = page.rows; low < high;) {
        uint32_t middle = low + (high - low) / 2;
        int order = slice_compare(key_in_page(stripe, next - 1, middle), key);
        *is_there |= order == 0;
        if (order < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    *row = page.first_row + low;
    return true;
}

bool stripe_key(struct stripe *stripe, uint32_t row, struct buffer *key)
{
    size_t index = stripe->page_index.count - 1;
    while (key_page_at(&stripe->page_index, index).first_row > row) {
        index--;
    }
    if (!open_page(stripe, index)) {
        return false;
    }
    uint32_t place = row - key_page_at(&stripe->page_index, index).first_row;
    buffer_set(key, key_in_page(stripe, index, place));
    return true;
}
