#include "jit/combine/key_codes.h"

#include "jit/combine/pages.h"
#include "jit/sandbox/allowance.h"

#define MAX_TEXT_BYTES (8 * MIB)
enum {
    MAX_TEXTS = (1 << 17) - 2,
    /* A text's start is its first bytes, and then its length, or this if it has more. */
    LONG_TEXT = 16
};

struct __attribute__((packed, aligned(4))) known_text {
    __uint128_t start;
    uint32_t code;
};

#define LIST_BYTES ((MAX_TEXTS + 1) * sizeof(struct known_text))

/* The text has padding after it. */
static __uint128_t start_of(struct slice text)
{
    __uint128_t bytes = (__uint128_t)__builtin_bswap64(load_u64(text.data)) << 64 |
                        __builtin_bswap64(load_u64(text.data + sizeof(uint64_t)));
    __uint128_t after = ~(__uint128_t)0 >> 8 * MIN(text.len, LONG_TEXT - 1);
    return (bytes & ~after) | MIN(text.len, LONG_TEXT);
}

static void start(struct key_codes *codes)
{
    allowance_take(2 * MAX_TEXT_BYTES);
    codes->known = pages_new(2 * LIST_BYTES + (MAX_TEXTS + 1) * sizeof *codes->translation);
    codes->given = codes->known + MAX_TEXTS + 1;
    codes->translation = (uint32_t *)(codes->given + MAX_TEXTS + 1);
    codes->known[0].start = ~(__uint128_t)0;
    buffer_append_u32(&codes->offsets, 0);
    buffer_append_u32(&codes->offsets, 0);
}

void key_codes_fini(struct key_codes *codes)
{
    if (codes->known != NULL) {
        pages_free(codes->known, 2 * LIST_BYTES + (MAX_TEXTS + 1) * sizeof *codes->translation);
        buffer_fini(&codes->offsets);
        buffer_fini(&codes->texts);
        allowance_give_back(2 * MAX_TEXT_BYTES);
    }
    *codes = (struct key_codes){0};
}

/*
 * Sets the translation of each text that is known. A new one gets 0, and its `code` among the given
 * becomes its place in the list. Which side moves on is unpredictable, so that takes no branch.
 */
static void match(struct key_codes *codes, const struct vector *vector)
{
    const struct known_text *known = codes->known;
    struct known_text *given = codes->given;
    uint32_t *translation = codes->translation;
    for (size_t code = 1, at = 0, end = vector->code_count; code < end;) {
        bool is_before = known[at].start < given[code].start;
        bool is_after = known[at].start > given[code].start;
        if (__builtin_expect((uint8_t)known[at].start == LONG_TEXT && !is_before && !is_after, 0)) {
            int order =
                slice_compare(key_codes_text(codes, known[at].code), vector_entry(vector, code));
            is_before = order < 0;
            is_after = order > 0;
        }
        translation[code] = is_after ? 0 : known[at].code;
        given[code].code = (uint32_t)at;
        code += !is_before;
        at += !is_after;
    }
}

/* From the end, so that each known text moves once. */
static void insert(struct key_codes *codes, const struct vector *vector, uint32_t count)
{
    uint32_t end = codes->count + 1;
    for (uint32_t code = vector->code_count - 1; count > 0; code--) {
        if (codes->translation[code] != 0) {
            continue;
        }
        uint32_t place = codes->given[code].code;
        memmove(codes->known + place + count, codes->known + place,
                (end - place) * sizeof *codes->known);
        end = place;
        codes->translation[code] = ++codes->count;
        codes->known[place + --count] = (struct known_text){codes->given[code].start, codes->count};
        buffer_append(&codes->texts, vector_entry(vector, code));
        buffer_append_u32(&codes->offsets, (uint32_t)codes->texts.len);
    }
    memset(buffer_extend(&codes->texts, VECTOR_TEXT_PADDING), 0, VECTOR_TEXT_PADDING);
    codes->texts.len -= VECTOR_TEXT_PADDING;
}

bool key_codes_take_in(struct key_codes *codes, const struct vector *vector)
{
    if (vector->code_count > MAX_TEXTS) {
        return false;
    }
    if (codes->known == NULL) {
        start(codes);
    }
    for (uint32_t code = 1; code < vector->code_count; code++) {
        codes->given[code].start = start_of(vector_entry(vector, code));
    }
    match(codes, vector);
    uint32_t count = 0;
    size_t bytes = codes->texts.len;
    for (uint32_t code = 1; code < vector->code_count; code++) {
        bool is_new = codes->translation[code] == 0;
        count += is_new;
        bytes += is_new ? vector_entry(vector, code).len : 0;
    }
    if (codes->count + count > MAX_TEXTS || bytes > MAX_TEXT_BYTES) {
        return false;
    }
    insert(codes, vector, count);
    return true;
}
