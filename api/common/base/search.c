#include "api/common/base/search.h"

#include <immintrin.h>
#include <stdbool.h>
#include <string.h>

/* Past this, glibc's set-up is worth its linear worst case. */
enum {
    MAX_SHORT = 1024
};

#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define WITH_AVX2 __attribute__((target("avx2")))

/* Each gives a bit for every place at which the needle's first and last bytes both match. */
typedef unsigned candidate_finder(const char *at, const char *word, size_t word_len);

ALWAYS_INLINE unsigned candidates_of_16(const char *at, const char *word, size_t word_len)
{
    __m128i starts = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)at), _mm_set1_epi8(word[0]));
    __m128i ends = _mm_cmpeq_epi8(_mm_loadu_si128((const void *)(at + word_len - 1)),
                                  _mm_set1_epi8(word[word_len - 1]));
    return (unsigned)_mm_movemask_epi8(_mm_and_si128(starts, ends));
}

WITH_AVX2 ALWAYS_INLINE unsigned candidates_of_32(const char *at, const char *word, size_t word_len)
{
    __m256i starts =
        _mm256_cmpeq_epi8(_mm256_loadu_si256((const void *)at), _mm256_set1_epi8(word[0]));
    __m256i ends = _mm256_cmpeq_epi8(_mm256_loadu_si256((const void *)(at + word_len - 1)),
                                     _mm256_set1_epi8(word[word_len - 1]));
    return (unsigned)_mm256_movemask_epi8(_mm256_and_si256(starts, ends));
}

/* The first and last bytes are known to match. A call of memcmp would cost the loop its registers.
 */
ALWAYS_INLINE bool has_middle(const char *place, const char *word, size_t word_len)
{
    size_t at = 1;
    while (at + 1 < word_len && place[at] == word[at]) {
        at++;
    }
    return at + 1 >= word_len;
}

/* The last step overlaps the one before, so that nothing is read past the end. */
ALWAYS_INLINE void *search_by(candidate_finder *find, size_t step, const char *text, size_t places,
                              const char *word, size_t word_len)
{
    for (size_t next = 0; next < places; next += step) {
        const char *at = text + (next + step <= places ? next : places - step);
        for (unsigned bits = find(at, word, word_len); bits != 0; bits &= bits - 1) {
            const char *place = at + __builtin_ctz(bits);
            if (has_middle(place, word, word_len)) {
                return (void *)place;
            }
        }
    }
    return NULL;
}

WITH_AVX2 static void *search_by_32(const char *text, size_t places, const char *word,
                                    size_t word_len)
{
    return search_by(candidates_of_32, 32, text, places, word, word_len);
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
    if (places >= 32 && __builtin_cpu_supports("avx2")) {
        return search_by_32(text, places, word, needle_len);
    }
    if (places >= 16) {
        return search_by(candidates_of_16, 16, text, places, word, needle_len);
    }
    for (const char *at = text; at < text + places; at++) {
        if (*at == *word && at[needle_len - 1] == word[needle_len - 1] &&
            has_middle(at, word, needle_len)) {
            return (void *)at;
        }
    }
    return NULL;
}
