/* Picks its code by the CPU, in each of the usual ways. Every path gives the same sum. */
#include "corpus.h"

#include <cpuid.h>
#include <x86intrin.h>

static long plain_sum(const unsigned char *bytes)
{
    long total = 0;
    for (int i = 0; i < 64; i++) {
        total += bytes[i];
    }
    return total;
}

__attribute__((target("avx512bw"))) static long avx512_sum(const unsigned char *bytes)
{
    return _mm512_reduce_add_epi64(
        _mm512_sad_epu8(_mm512_loadu_si512(bytes), _mm512_setzero_si512()));
}

__attribute__((target("xop"))) static long xop_sum(const unsigned char *bytes)
{
    __m128i sums = _mm_setzero_si128();
    for (int i = 0; i < 64; i += 16) {
        sums = _mm_add_epi64(sums, _mm_haddq_epu8(_mm_loadu_si128((const __m128i *)(bytes + i))));
    }
    return sums[0] + sums[1];
}

long cloned_sum(const unsigned char *bytes);

__attribute__((target_clones("avx512f", "avx2", "default"))) long
cloned_sum(const unsigned char *bytes)
{
    return plain_sum(bytes);
}

static void check_record(void)
{
    const unsigned char *bytes = (const unsigned char *)record;
    unsigned a, b, c, d;
    bool has_xop = __get_cpuid(0x80000001, &a, &b, &c, &d) && (c & bit_XOP);
    __builtin_cpu_init();
    long (*best)(const unsigned char *) =
        __builtin_cpu_supports("avx512bw") ? avx512_sum : plain_sum;
    show("sums", "%ld %ld %ld", has_xop ? xop_sum(bytes) : plain_sum(bytes), best(bytes),
         cloned_sum(bytes));
    show("cpu", "%d %d %d %d", has_xop, best == avx512_sum, !__builtin_cpu_supports("gfni"),
         __builtin_cpu_is("amd"));
}
