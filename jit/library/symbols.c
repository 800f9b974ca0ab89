#include "jit/library/symbols.h"

#include <dlfcn.h>
#include <link.h>
#include <yakjob/fields.h>

#include "jit/fields/patterns.h"
#include "jit/fields/scratch.h"
#include "jit/library/heap.h"
#include "jit/library/libc.h"
#include "jit/library/preload.h"
#include "jit/library/substitutes.h"
#include "jit/runtime/block.h"
#include "jit/runtime/runtime.h"
#include "jit/sandbox/port.h"

#define C23_PREFIX "__isoc23_"

static const struct {
    const char *name;
    void *address;
    enum symbol_user user;
} own[] = {
    {"yak_delete", yak_delete, SYMBOL_FOR_MAPPER},
    {"yak_next_value", yak_next_value, SYMBOL_FOR_MAPPER},
    {"yak_param", yak_param, SYMBOL_FOR_MAPPER},
    {"yak_count", yak_count, SYMBOL_FOR_MAPPER},
    {"yak_log", yak_log, SYMBOL_FOR_MAPPER},
    {"yak_fail", yak_fail, SYMBOL_FOR_MAPPER},
    {"yak_field", yak_field, SYMBOL_FOR_MAPPER},
    {"yak_optional", yak_optional, SYMBOL_FOR_MAPPER},
    {"yak_is_blank", yak_is_blank, SYMBOL_FOR_MAPPER},
    {SCRATCH_ORIGIN_NAME, scratch_origin, SYMBOL_FOR_MAPPER},
    {SCRATCH_COPY_NAME, scratch_copy, SYMBOL_FOR_MAPPER},
    {"yak_i64", yak_i64, SYMBOL_FOR_MAPPER},
    {"yak_f64", yak_f64, SYMBOL_FOR_MAPPER},
    {"yak_time", yak_time, SYMBOL_FOR_MAPPER},
    {"yak_to_i64", yak_to_i64, SYMBOL_FOR_MAPPER},
    {"yak_to_f64", yak_to_f64, SYMBOL_FOR_MAPPER},
    {"yak_to_time", yak_to_time, SYMBOL_FOR_MAPPER},
    {"yak_match", yak_match, SYMBOL_FOR_MAPPER},
    {"yak_lookup_field", yak_lookup_field, SYMBOL_FOR_MAPPER},
    {"yak_table", yak_table, SYMBOL_FOR_MAPPER},
    {"yak_field_of", yak_field_of, SYMBOL_FOR_MAPPER},
    {"yak_from", yak_from, SYMBOL_FOR_MAPPER},
    {"yak_emit_record", yak_emit_record, SYMBOL_FOR_MAPPER},
    {"yak_keep", yak_keep, SYMBOL_FOR_MAPPER},
    {"yak_row_cells", yak_row_cells, SYMBOL_FOR_MAPPER},
    {PATTERNS_SIZED_NAME, patterns_match, SYMBOL_FOR_MAPPER},
    {"yakrt_emit_number", yakrt_emit_number, SYMBOL_FOR_RUNTIME},
    {"yakrt_emit", yakrt_emit, SYMBOL_FOR_RUNTIME},
    {"yakrt_lookup", yakrt_lookup, SYMBOL_FOR_RUNTIME},
    {"yakrt_block", &yakrt_block, SYMBOL_FOR_RUNTIME},
    {"yakrt_bind", yakrt_bind, SYMBOL_FOR_RUNTIME},
    {"yakrt_lane_text", yakrt_lane_text, SYMBOL_FOR_RUNTIME},
    {"yakrt_row", yakrt_row, SYMBOL_FOR_RUNTIME},
    {"yakrt_drain", yakrt_drain, SYMBOL_FOR_RUNTIME},
    {"yakrt_after_record", yakrt_after_record, SYMBOL_FOR_RUNTIME},
    {"yakrt_unavailable", yakrt_unavailable, SYMBOL_FOR_RUNTIME},
};

/* Mappers may use all of these. Few need an extra one, and a machine may be without it. */
static struct library {
    const char *name;
    bool is_extra;
    /* For a library without a stable ABI: the MD5 of the one header that fits it. */
    const char *header_md5;
    void *handle;
} libraries[] = {
    {.name = "libm.so.6"},
    {.name = "libgcc_s.so.1"},
    {.name = "libstdc++.so.6"},
    {.name = "libatomic.so.1", .is_extra = true},
#ifdef SIMDJSON_LIBRARY
    {.name = SIMDJSON_LIBRARY, .is_extra = true, .header_md5 = SIMDJSON_HEADER_MD5},
#endif
};

void symbols_open(bool with_extras)
{
    for (struct library *at = libraries; at < libraries + COUNT_OF(libraries); at++) {
        if (with_extras || !at->is_extra) {
            at->handle = dlopen(at->name, RTLD_LAZY | RTLD_GLOBAL);
        }
        if (at->handle == NULL && !at->is_extra) {
            port_fail("the worker cannot load %s", at->name);
        }
    }
}

static bool has_any(const char *name, const char *const *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (strstr(name, words[i]) != NULL) {
            return true;
        }
    }
    return false;
}

/* The parts of the C++ library that exist to make system calls. A path is only a string. */
static bool is_refused_cxx(const char *name)
{
    static const char *const refused[] = {"basic_filebuf", "basic_ifstream", "basic_ofstream",
                                          "basic_fstream", "10filesystem",   "St6thread"};
    static const char *const exceptions[] = {
        "St10filesystem7__cxx114path", "St10filesystem7__cxx1116filesystem_error",
        "St10filesystem7__cxx1110hash_value", "St6thread20hardware_concurrency"};
    /* Past _ZN, _ZNK, _ZTIN and the like is the scope of the name, as opposed to its parameters. */
    const char *scope = name + strspn(name, "_ZNKTIV");
    for (size_t i = 0; i < COUNT_OF(exceptions); i++) {
        if (strncmp(scope, exceptions[i], strlen(exceptions[i])) == 0) {
            return false;
        }
    }
    return has_any(name, refused, COUNT_OF(refused));
}

static const struct library *library_of(const char *name)
{
    for (const struct library *at = libraries; at < libraries + COUNT_OF(libraries); at++) {
        /* dlsym also searches what the library depends on. */
        void *address = at->handle != NULL ? dlsym(at->handle, name) : NULL;
        Dl_info owner;
        struct link_map *loaded;
        /* The worker may have loaded the library already, under another of its names. */
        if (address != NULL && dladdr(address, &owner) != 0 &&
            dlinfo(at->handle, RTLD_DI_LINKMAP, (void *)&loaded) == 0 &&
            strcmp(owner.dli_fname, loaded->l_name) == 0) {
            return at;
        }
    }
    return NULL;
}

/* std::call_once uses these. They are thread-local, so dladdr finds them in no library. */
static bool is_cxx_thread_local(const char *name)
{
    return strcmp(name, "_ZSt11__once_call") == 0 || strcmp(name, "_ZSt15__once_callable") == 0;
}

/* The headers of glibc 2.38 and later rename strtol, scanf and their relatives. */
static void *find_in_libc(const char *name)
{
    void *address = dlsym(RTLD_DEFAULT, name);
    if (address != NULL || strncmp(name, C23_PREFIX, strlen(C23_PREFIX)) != 0) {
        return address;
    }
    char *older = memory_format("%s%s", strstr(name, "scanf") != NULL ? "__isoc99_" : "",
                                name + strlen(C23_PREFIX));
    address = dlsym(RTLD_DEFAULT, older);
    free(older);
    return address;
}

void *symbols_find(const char *name, enum symbol_user user)
{
    for (size_t i = 0; i < COUNT_OF(own); i++) {
        if (strcmp(name, own[i].name) == 0) {
            return own[i].user <= user ? own[i].address : NULL;
        }
    }
    void *substitute = substitutes_find(name);
    substitute = substitute != NULL ? substitute : heap_find(name);
    if (substitute != NULL) {
        return substitute;
    }
    if (libc_allows(name) || (user >= SYMBOL_FOR_RUST && libc_allows_for_rust(name))) {
        return find_in_libc(name);
    }
    bool allowed = is_cxx_thread_local(name) || (!is_refused_cxx(name) && library_of(name) != NULL);
    return allowed ? dlsym(RTLD_DEFAULT, name) : NULL;
}

bool symbols_need_extras(const char *name)
{
    const struct library *library = library_of(name);
    return (library != NULL && library->is_extra) || preload_is_needed_for(name);
}

/* simdjson's functions on plain bytes. They use no class, and their header adds no code. */
static bool fits_any_header(const char *name)
{
    return strcmp(name, "_ZN8simdjson13validate_utf8EPKcm") == 0 ||
           strcmp(name, "_ZN8simdjson6minifyEPKcmPcRm") == 0;
}

const char *symbols_header_md5(const char *name, const char **library_name)
{
    const struct library *library = fits_any_header(name) ? NULL : library_of(name);
    *library_name = library != NULL ? library->name : NULL;
    return library != NULL ? library->header_md5 : NULL;
}

bool symbols_in_system(const char *name)
{
    return dlsym(RTLD_DEFAULT, name) != NULL;
}
