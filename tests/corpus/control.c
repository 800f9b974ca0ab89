/* Jumps, streams in memory, search trees, the environment, and functions with libc's names. */
#include "corpus.h"

#include <errno.h>
#include <pthread.h>
#include <search.h>
#include <setjmp.h>
#include <ucontext.h>

static jmp_buf escape;
static ucontext_t caller;
static ucontext_t generator;
static int generated;
static FILE *sink;

/* Without <math.h>, the name is the mapper's to use. */
static double cbrt(double x)
{
    return x + 1;
}

static void descend(const char *text, int depth)
{
    char padding[depth + 1];
    padding[depth] = *text;
    if (*text == '\0' || padding[depth] == '[') {
        longjmp(escape, depth + 1);
    }
    descend(text + 1, depth + 1);
}

static void generate(void)
{
    for (const char *at = record;; at++) {
        generated = generated * 31 % 1000003 + *at;
        swapcontext(&generator, &caller);
    }
}

static void jumps(void)
{
    volatile int attempts = 0;
    int depth = setjmp(escape);
    if (attempts++ == 0) {
        descend(record, 0);
    }
    static char stack[1 << 16];
    getcontext(&generator);
    generator.uc_stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
    makecontext(&generator, generate, 0);
    generated = 0;
    for (int i = 0; i < 20; i++) {
        swapcontext(&caller, &generator);
    }
    static const void *const branches[] = {&&even, &&odd};
    goto *branches[depth % 2];
odd:
    depth = -depth;
even:
    show("jumps", "%d %d %d %g", depth, attempts, generated, cbrt(8));
}

static int compare(const void *a, const void *b)
{
    return strverscmp(a, b);
}

static void print_node(const void *node, VISIT visit, int depth)
{
    if (visit == postorder || visit == leaf) {
        fprintf(sink, "%s;", *(char *const *)node);
    }
}

static void sort_pieces(void)
{
    FILE *source = fmemopen(record, strlen(record), "r");
    void *tree = NULL;
    char *piece = NULL;
    for (size_t room = 0; getdelim(&piece, &room, ',', source) > 0;) {
        tsearch(strdup(piece), &tree, compare);
    }
    free(piece);
    fclose(source);
    char *text;
    size_t len;
    sink = open_memstream(&text, &len);
    twalk(tree, print_node);
    tdestroy(tree, free);
    fclose(sink);
    show_bytes("sorted", text, len);
    free(text);
}

static int initialisations;

static void initialise(void)
{
    initialisations++;
    perror("only to the log");
}

static void check_record(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, initialise);
    jumps();
    sort_pieces();
    setenv("RECORD", record_key, 1);
    char reason[100];
    show("environment", "%p %s %d %s", (void *)getenv("HOME"), getenv("RECORD"), initialisations,
         strerror_r(ERANGE, reason, sizeof reason));
}
