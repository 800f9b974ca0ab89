/* Tests on 16 bytes of text at once, with SSE2, which every x86-64 has. */
#pragma once

#include <emmintrin.h>

#include "api/common/base/slice.h"

enum {
    SCAN_BYTES = 16
};

/* All 16 bytes must be readable. */
static inline __m128i scan_load(const char *bytes)
{
    return _mm_loadu_si128((const __m128i *)bytes);
}

/* These give a mask with bit N for byte N. */

static inline unsigned scan_equal(__m128i bytes, char wanted)
{
    return (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_set1_epi8(wanted)));
}

/* Bytes below the space. */
static inline unsigned scan_controls(__m128i bytes)
{
    __m128i capped = _mm_min_epu8(bytes, _mm_set1_epi8(' ' - 1));
    return (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, capped));
}

static inline unsigned scan_digits(__m128i bytes)
{
    __m128i values = _mm_sub_epi8(bytes, _mm_set1_epi8('0'));
    __m128i capped = _mm_min_epu8(values, _mm_set1_epi8(9));
    return (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(values, capped));
}

/* The first `count` bytes, or all. */
static inline unsigned scan_first(size_t count)
{
    return (1U << (count < SCAN_BYTES ? count : SCAN_BYTES)) - 1;
}

/* Reads no byte outside the text. If that is shorter than 16, some come twice or as letters. */
static inline __m128i scan_load_last(struct slice text)
{
    if (text.len >= SCAN_BYTES) {
        return scan_load(text.data + text.len - SCAN_BYTES);
    }
    if (text.len >= 8) {
        return _mm_set_epi64x((long long)load_u64(text.data),
                              (long long)load_u64(text.data + text.len - 8));
    }
    uint64_t word = 0x6161616161616161;
    for (size_t i = 0; i < text.len; i++) {
        word = word << 8 | (uint8_t)text.data[i];
    }
    return _mm_set1_epi64x((long long)word);
}

static inline unsigned scan_unusual(__m128i bytes, char special)
{
    return scan_controls(bytes) | scan_equal(bytes, 0x7F) | scan_equal(bytes, '"') |
           scan_equal(bytes, special);
}

/* Whether the text is free of control characters, quotes and `special`, which is not a letter. */
static inline bool scan_is_plain(struct slice text, char special)
{
    unsigned unusual = scan_unusual(scan_load_last(text), special);
    for (size_t at = 0; unusual == 0 && at + SCAN_BYTES < text.len; at += SCAN_BYTES) {
        unusual = scan_unusual(scan_load(text.data + at), special);
    }
    return unusual == 0;
}
