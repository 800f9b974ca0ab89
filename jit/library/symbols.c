#include "jit/library/symbols.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <yakjob/mapper.h>

#include "jit/runtime/runtime.h"
#include "jit/sandbox/port.h"
#include "jit/sandbox/sandbox.h"

/* Each name stands between two spaces. */
static const char libc_names[] =
    /* Memory and strings. */
    " free malloc_usable_size memchr memcmp memcpy memccpy memmove mempcpy memrchr memset"
    " rawmemchr bcmp bcopy bzero explicit_bzero stpcpy stpncpy strcasecmp strcasestr strcat strchr"
    " strchrnul strcmp strcoll strcpy strcspn strdup strerror strlen strncasecmp strncat strncmp"
    " strncpy strndup strnlen strpbrk strrchr strsep strspn strstr strtok strtok_r strverscmp"
    " strxfrm index rindex ffs ffsl ffsll wcslen wmemchr wmemcmp wmemcpy wmemmove wmemset"
    /* Character classes. */
    " isalnum isalpha isascii isblank iscntrl isdigit isgraph islower isprint ispunct isspace"
    " isupper isxdigit toascii tolower toupper __ctype_b_loc __ctype_tolower_loc"
    " __ctype_toupper_loc"
    /* Numbers. libm's functions are all allowed; these few live in libc. */
    " abs labs llabs imaxabs div ldiv lldiv atof atoi atol atoll strtod strtof strtold strtol"
    " strtoll strtoul strtoull strtoimax strtoumax htonl htons ntohl ntohs rand rand_r srand"
    " __isinf __isinff __isnan __isnanf isinf isnan"
    /* Formatting. Both streams lead to the job's log. */
    " snprintf sprintf asprintf vsnprintf vsprintf vasprintf sscanf vsscanf __isoc99_sscanf"
    " __isoc99_vsscanf printf vprintf fprintf vfprintf puts fputs putchar putc fputc fwrite fflush"
    " stdout stderr"
    /* Sorting. */
    " qsort qsort_r bsearch"
    /* What compilers and headers call. */
    " abort __assert_fail __errno_location __stack_chk_fail __libc_single_threaded"
    " pthread_mutex_lock pthread_mutex_unlock __memcpy_chk __memmove_chk __mempcpy_chk"
    " __memset_chk __stpcpy_chk __strcat_chk __strcpy_chk __strncat_chk __strncpy_chk"
    " __snprintf_chk __sprintf_chk __vsnprintf_chk __vsprintf_chk __asprintf_chk __printf_chk"
    " __fprintf_chk __vprintf_chk __vfprintf_chk ";

static const char rust_names[] =
    " write writev getenv getrandom getpid gettid syscall pthread_self pthread_key_create"
    " pthread_key_delete pthread_getspecific pthread_setspecific pthread_mutex_trylock ";

/* The parts of the C++ library that exist to make system calls. */
static const char *const cxx_refused[] = {
    "basic_filebuf", "basic_ifstream", "basic_ofstream", "basic_fstream",
    "10filesystem",  "St6thread",      "random_device",
};

/* Mappers may use all of these. */
static struct {
    const char *name;
    void *handle;
} libraries[] = {{"libm.so.6", NULL}, {"libgcc_s.so.1", NULL}, {"libstdc++.so.6", NULL}};

/* A mapper that has run out of memory gets that as its error, not the crash that would follow. */
static void *checked(void *memory, bool wanted)
{
    if (memory == NULL && wanted && errno == ENOMEM) {
        sandbox_out_of_memory();
    }
    return memory;
}

static void *checked_malloc(size_t size)
{
    return checked(malloc(size), true);
}

static void *checked_calloc(size_t count, size_t size)
{
    return checked(calloc(count, size), true);
}

static void *checked_realloc(void *memory, size_t size)
{
    return checked(realloc(memory, size), size > 0);
}

static void *checked_reallocarray(void *memory, size_t count, size_t size)
{
    return checked(reallocarray(memory, count, size), count > 0 && size > 0);
}

static void *checked_aligned_alloc(size_t alignment, size_t size)
{
    return checked(aligned_alloc(alignment, size), true);
}

static int checked_posix_memalign(void **memory, size_t alignment, size_t size)
{
    int result = posix_memalign(memory, alignment, size);
    if (result == ENOMEM) {
        sandbox_out_of_memory();
    }
    return result;
}

/* Workers are killed, so destructors never run. */
static int skip_at_exit(void)
{
    return 0;
}

static const struct {
    const char *name;
    void *address;
    enum symbol_user user;
} own[] = {
    {"yak_delete", yak_delete, SYMBOL_FOR_MAPPER},
    {"yak_next_value", yak_next_value, SYMBOL_FOR_MAPPER},
    {"yak_param", yak_param, SYMBOL_FOR_MAPPER},
    {"yak_lookup", yak_lookup, SYMBOL_FOR_MAPPER},
    {"yak_count", yak_count, SYMBOL_FOR_MAPPER},
    {"yak_log", yak_log, SYMBOL_FOR_MAPPER},
    {"yak_fail", yak_fail, SYMBOL_FOR_MAPPER},
    {"malloc", checked_malloc, SYMBOL_FOR_MAPPER},
    {"memmem", search_bytes, SYMBOL_FOR_MAPPER},
    {"calloc", checked_calloc, SYMBOL_FOR_MAPPER},
    {"realloc", checked_realloc, SYMBOL_FOR_MAPPER},
    {"reallocarray", checked_reallocarray, SYMBOL_FOR_MAPPER},
    {"aligned_alloc", checked_aligned_alloc, SYMBOL_FOR_MAPPER},
    {"posix_memalign", checked_posix_memalign, SYMBOL_FOR_MAPPER},
    {"atexit", skip_at_exit, SYMBOL_FOR_MAPPER},
    {"__cxa_atexit", skip_at_exit, SYMBOL_FOR_MAPPER},
    {"__cxa_thread_atexit", skip_at_exit, SYMBOL_FOR_MAPPER},
    /* What the headers of glibc 2.38 and later turn these functions into. */
    {"__isoc23_strtol", strtol, SYMBOL_FOR_MAPPER},
    {"__isoc23_strtoll", strtoll, SYMBOL_FOR_MAPPER},
    {"__isoc23_strtoul", strtoul, SYMBOL_FOR_MAPPER},
    {"__isoc23_strtoull", strtoull, SYMBOL_FOR_MAPPER},
    {"__isoc23_sscanf", sscanf, SYMBOL_FOR_MAPPER},
    {"yakrt_emit", yakrt_emit, SYMBOL_FOR_RUNTIME},
    {"yakrt_drain", yakrt_drain, SYMBOL_FOR_RUNTIME},
    {"yakrt_after_record", yakrt_after_record, SYMBOL_FOR_RUNTIME},
    {"yakrt_unavailable", yakrt_unavailable, SYMBOL_FOR_RUNTIME},
};

void symbols_open(void)
{
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        libraries[i].handle = dlopen(libraries[i].name, RTLD_LAZY | RTLD_GLOBAL);
        if (libraries[i].handle == NULL) {
            port_fail("the worker cannot load %s", libraries[i].name);
        }
    }
}

static bool is_listed(const char *list, const char *name)
{
    char *word = memory_format(" %s ", name);
    bool listed = strchr(name, ' ') == NULL && strstr(list, word) != NULL;
    free(word);
    return listed;
}

static bool is_in_open_library(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(cxx_refused); i++) {
        if (strstr(name, cxx_refused[i]) != NULL) {
            return false;
        }
    }
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        /* dlsym also searches what the library depends on. */
        void *address = dlsym(libraries[i].handle, name);
        Dl_info owner;
        if (address != NULL && dladdr(address, &owner) != 0 &&
            strcmp(basename(owner.dli_fname), libraries[i].name) == 0) {
            return true;
        }
    }
    return false;
}

void *symbols_find(const char *name, enum symbol_user user)
{
    for (size_t i = 0; i < COUNT_OF(own); i++) {
        if (strcmp(name, own[i].name) == 0) {
            return own[i].user <= user ? own[i].address : NULL;
        }
    }
    bool allowed = is_listed(libc_names, name) ||
                   (user >= SYMBOL_FOR_RUST && is_listed(rust_names, name)) ||
                   is_in_open_library(name);
    return allowed ? dlsym(RTLD_DEFAULT, name) : NULL;
}

bool symbols_in_system(const char *name)
{
    return dlsym(RTLD_DEFAULT, name) != NULL;
}
