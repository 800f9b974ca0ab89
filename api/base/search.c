#include "api/base/search.h"

#include <emmintrin.h>
#include <string.h>

/* Past this, glibc's set-up is worth its linear worst case. */
enum {
    LANES = 16,
    MAX_SHORT = 1024
};

/* A bit for each of 16 places at which the needle's first and last bytes both match. */
static unsigned candidates(const char *at, size_t needle_len, __m128i first, __m128i last)
{
    __m128i starts = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)at), first);
    __m128i ends = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)(at + needle_len - 1)), last);
    return (unsigned)_mm_movemask_epi8(_mm_and_si128(starts, ends));
}

void *search_bytes(const void *haystack, size_t haystack_len, const void *needle, size_t needle_len)
{
    const char *text = haystack;
    const char *word = needle;
    if (needle_len == 0 || needle_len > haystack_len) {
        return needle_len == 0 ? (void *)text : NULL;
    }
    if (haystack_len > MAX_SHORT) {
        return memmem(text, haystack_len, word, needle_len);
    }
    size_t places = haystack_len - needle_len + 1;
    if (places < LANES) {
        for (const char *at = text; at < text + places; at++) {
            if (*at == *word && memcmp(at, word, needle_len) == 0) {
                return (void *)at;
            }
        }
        return NULL;
    }
    __m128i first = _mm_set1_epi8(word[0]);
    __m128i last = _mm_set1_epi8(word[needle_len - 1]);
    /* The last step overlaps the one before, so that nothing is read past the end. */
    for (size_t next = 0; next < places; next += LANES) {
        const char *at = text + (next + LANES <= places ? next : places - LANES);
        for (unsigned bits = candidates(at, needle_len, first, last); bits != 0; bits &= bits - 1) {
            const char *place = at + __builtin_ctz(bits);
            if (memcmp(place, word, needle_len) == 0) {
                return (void *)place;
            }
        }
    }
    return NULL;
}
