/* Floating point, wide integers, layouts, atomics and random numbers. */
#include "corpus.h"

#include <complex.h>
#include <fenv.h>
#include <math.h>
#include <stdatomic.h>

#pragma pack(push, 8)
struct account {
    char kind;
    unsigned __int128 balance;
    short flags;
};
#pragma pack(pop)

struct pair {
    long first;
    long second;
};

struct triple {
    long parts[3];
};

static void floating_point(double x, int n)
{
    double samples[40];
    double sum = 0;
    double squares = 0;
    float narrow = 0;
    for (int i = 0; i < 40; i++) {
        samples[i] = x * i / 7 + 0.1;
    }
    for (int i = 0; i < 40; i++) {
        sum += samples[i];
        squares += samples[i] * samples[i];
        narrow += (float)samples[i] * 1.1F - narrow * 0.3F;
    }
    show("moments", "%a %a %a", squares / 40 - sum / 40 * (sum / 40), narrow, fma(x, x, -x * x));
    show("libm", "%a %a %a %a %ld", exp(x / 1e3), pow(fabs(x), 0.37), atan2(x, n), lgamma(n + 0.5),
         lround(x));
    long double wide = (long double)x / 3 * n + 1;
    double complex z = cexp(x / 1e3 + n * I) / (x + 2 * I);
    show("wider", "%La %a %a %a", wide, creal(z), cimag(z), (double)((__float128)x / 3 - x / 3));
    fesetround(FE_UPWARD);
    show("rounding", "%.1f", x);
    fesetround(FE_TONEAREST);
}

static void wide_integers(int n)
{
    static struct account accounts[3] = {{'a', 1, 2}, {'b', 3, 4}, {'c', 5, 6}};
    struct account copies[3];
    memcpy(copies, accounts, sizeof copies);
    copies[n % 3].balance = (((unsigned __int128)n << 100) + 12345) / (unsigned)(n + 3);
    copies[(n + 1) % 3].flags = (short)n;
    show_bytes("accounts", copies, sizeof copies);
    __int128 product;
    bool overflows = __builtin_mul_overflow((__int128)n << 60, (__int128)n << 58, &product);
    show("product", "%d %a", overflows, (double)product);
}

static void atomics(int n)
{
    static _Atomic struct pair pair;
    static _Atomic struct triple triple;
    static _Atomic __int128 total;
    pair = (struct pair){n, 1};
    struct pair expected = {n, n % 2};
    bool swapped = atomic_compare_exchange_strong(&pair, &expected, ((struct pair){7, n}));
    triple = (struct triple){{1, 2, n}};
    struct triple before = atomic_exchange(&triple, (struct triple){{0}});
    total = UINT64_MAX;
    total += n;
    struct pair after = pair;
    show("atomics", "%d %ld %ld %ld", swapped, after.second, before.parts[2], (long)(total >> 64));
}

static void check_record(void)
{
    int n = atoi(field("id"));
    floating_point(strtod(field("amount"), NULL), n);
    wide_integers(n);
    atomics(n);
    srand48(n);
    srandom((unsigned)n);
    double first = drand48();
    show("random", "%a %ld %ld", first, lrand48(), random());
}
