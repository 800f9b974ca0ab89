#include "jit/library/heap.h"

#include <errno.h>
#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <wchar.h>

#include "api/common/base/memory.h"

enum {
    /* As in glibc. */
    FIRST_LINE_CAPACITY = 120
};

/* libstdc++'s demangler. */
char *demangle(const char *name, char *buffer, size_t *size, int *status) __asm__("__cxa_demangle");

static struct allocator {
    void *(*allocate)(size_t size);
    /* NULL if the mapper has a malloc and no realloc to go with it. */
    void *(*resize)(void *memory, size_t size);
    void (*release)(void *memory);
} mapper;

static void keep(void *memory)
{
}

/* libc's realloc and free stand in only beside libc's malloc. */
static void adopt(void *(*allocate)(size_t), void *(*resize)(void *, size_t),
                  void (*release)(void *))
{
    mapper = allocate != NULL ? (struct allocator){allocate, NULL, keep}
                              : (struct allocator){malloc, realloc, free};
    mapper.resize = resize != NULL ? resize : mapper.resize;
    mapper.release = release != NULL ? release : mapper.release;
}

static void *copy_of(const void *bytes, size_t size)
{
    void *copy = mapper.allocate(size);
    return copy != NULL ? memcpy(copy, bytes, size) : NULL;
}

/* Takes a block of libc's heap. */
static void *move_to_mapper(void *block, size_t size)
{
    void *copy = copy_of(block, size);
    free(block);
    return copy;
}

static char *heap_strdup(const char *text)
{
    return copy_of(text, strlen(text) + 1);
}

static char *heap_strndup(const char *text, size_t limit)
{
    size_t len = strnlen(text, limit);
    char *copy = mapper.allocate(len + 1);
    if (copy != NULL) {
        memcpy(copy, text, len);
        copy[len] = '\0';
    }
    return copy;
}

static wchar_t *heap_wcsdup(const wchar_t *text)
{
    return copy_of(text, (wcslen(text) + 1) * sizeof *text);
}

static void *heap_reallocarray(void *memory, size_t count, size_t size)
{
    size_t total;
    if (__builtin_mul_overflow(count, size, &total)) {
        errno = ENOMEM;
        return NULL;
    }
    return (mapper.resize != NULL ? mapper.resize : realloc)(memory, total);
}

__attribute__((format(printf, 2, 0))) static int heap_vasprintf(char **text, const char *format,
                                                                va_list arguments)
{
    char *made;
    int len = vasprintf(&made, format, arguments);
    if (len < 0) {
        return len;
    }
    *text = move_to_mapper(made, (size_t)len + 1);
    return *text != NULL ? len : -1;
}

__attribute__((format(printf, 2, 3))) static int heap_asprintf(char **text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int len = heap_vasprintf(text, format, arguments);
    va_end(arguments);
    return len;
}

__attribute__((format(printf, 3, 0))) static int
heap_vasprintf_chk(char **text, int level, const char *format, va_list arguments)
{
    return heap_vasprintf(text, format, arguments);
}

__attribute__((format(printf, 3, 4))) static int heap_asprintf_chk(char **text, int level,
                                                                   const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int len = heap_vasprintf(text, format, arguments);
    va_end(arguments);
    return len;
}

/* The line's content need not survive. */
static bool grow_line(char **line, size_t *capacity, size_t size)
{
    bool resizes = *capacity > 0 && mapper.resize != NULL;
    char *grown = resizes ? mapper.resize(*line, size) : mapper.allocate(size);
    if (grown == NULL) {
        return false;
    }
    if (*capacity > 0 && !resizes) {
        mapper.release(*line);
    }
    *line = grown;
    *capacity = size;
    return true;
}

static ssize_t heap_getdelim(char **line, size_t *capacity, int delimiter, FILE *stream)
{
    if (line == NULL || capacity == NULL) {
        errno = EINVAL;
        return -1;
    }
    *capacity = *line != NULL ? *capacity : 0;
    if (*capacity == 0 && !grow_line(line, capacity, FIRST_LINE_CAPACITY)) {
        return -1;
    }
    char *text = NULL;
    size_t text_capacity = 0;
    ssize_t len = getdelim(&text, &text_capacity, delimiter, stream);
    if (len >= 0) {
        size_t size = (size_t)len + 1;
        if (size <= *capacity || grow_line(line, capacity, MAX(size, 2 * *capacity))) {
            memcpy(*line, text, size);
        } else {
            len = -1;
        }
    }
    free(text);
    return len;
}

static ssize_t heap_getline(char **line, size_t *capacity, FILE *stream)
{
    return heap_getdelim(line, capacity, '\n', stream);
}

/* The buffer of such a stream is libc's until the stream is closed, and then the caller's. */
static struct memory_stream {
    struct memory_stream *next;
    FILE *stream;
    void **buffer;
    size_t *len;
    size_t character_size;
} *open_streams;

static FILE *remember(FILE *stream, void **buffer, size_t *len, size_t character_size)
{
    if (stream != NULL) {
        struct memory_stream *opened = memory_new(1, sizeof *opened);
        *opened = (struct memory_stream){open_streams, stream, buffer, len, character_size};
        open_streams = opened;
    }
    return stream;
}

static FILE *heap_open_memstream(char **buffer, size_t *len)
{
    return remember(open_memstream(buffer, len), (void **)buffer, len, sizeof **buffer);
}

static FILE *heap_open_wmemstream(wchar_t **buffer, size_t *len)
{
    return remember(open_wmemstream(buffer, len), (void **)buffer, len, sizeof **buffer);
}

static int heap_fclose(FILE *stream)
{
    struct memory_stream **link = &open_streams;
    while (*link != NULL && (*link)->stream != stream) {
        link = &(*link)->next;
    }
    struct memory_stream *closed = *link;
    if (closed == NULL) {
        return fclose(stream);
    }
    *link = closed->next;
    int result = fclose(stream);
    if (*closed->buffer != NULL) {
        *closed->buffer =
            move_to_mapper(*closed->buffer, (*closed->len + 1) * closed->character_size);
    }
    free(closed);
    return result;
}

/* Every argument of scanf is a pointer. The first is number 1. */
static void **scanf_argument(va_list arguments, size_t number)
{
    va_list rest;
    va_copy(rest, arguments);
    void **argument = NULL;
    while (number-- > 0) {
        argument = va_arg(rest, void **);
    }
    va_end(rest);
    return argument;
}

/* From a conversion's letter to what follows the conversion. A set may start with ]. */
static const char *skip_conversion(const char *letter)
{
    if (*letter == '[') {
        letter = strchrnul(letter + (letter[1] == '^' ? 3 : 2), ']');
    }
    return *letter != '\0' ? letter + 1 : letter;
}

/* Moves what the conversions with an m have allocated, of the first `assigned` that assign. */
static void move_scanned(const char *format, va_list arguments, int assigned)
{
    size_t taken = 0;
    while (assigned > 0 && (format = strchr(format, '%')) != NULL) {
        const char *options = format + 1;
        const char *letter = options + strspn(options, "0123456789$*'ImhlqLjzt");
        size_t len = (size_t)(letter - options);
        format = skip_conversion(letter);
        if (*letter == '%' || memchr(options, '*', len) != NULL) {
            continue;
        }
        size_t number = memchr(options, '$', len) != NULL ? strtoul(options, NULL, 10) : ++taken;
        assigned -= *letter != 'n';
        if (memchr(options, 'm', len) != NULL && strchr("scSC[", *letter) != NULL) {
            void **block = scanf_argument(arguments, number);
            *block = move_to_mapper(*block, malloc_usable_size(*block));
        }
    }
}

/* Reads the stream if there is one, and else the text. */
__attribute__((format(scanf, 3, 0))) static int scan(FILE *stream, const char *text,
                                                     const char *format, va_list arguments)
{
    va_list copy;
    va_copy(copy, arguments);
    int assigned = stream != NULL ? vfscanf(stream, format, copy) : vsscanf(text, format, copy);
    va_end(copy);
    move_scanned(format, arguments, assigned);
    return assigned;
}

__attribute__((format(scanf, 2, 0))) static int heap_vsscanf(const char *text, const char *format,
                                                             va_list arguments)
{
    return scan(NULL, text, format, arguments);
}

__attribute__((format(scanf, 2, 0))) static int heap_vfscanf(FILE *stream, const char *format,
                                                             va_list arguments)
{
    return scan(stream, "", format, arguments);
}

__attribute__((format(scanf, 2, 3))) static int heap_sscanf(const char *text, const char *format,
                                                            ...)
{
    va_list arguments;
    va_start(arguments, format);
    int assigned = heap_vsscanf(text, format, arguments);
    va_end(arguments);
    return assigned;
}

__attribute__((format(scanf, 2, 3))) static int heap_fscanf(FILE *stream, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int assigned = heap_vfscanf(stream, format, arguments);
    va_end(arguments);
    return assigned;
}

static char *heap_demangle(const char *name, char *buffer, size_t *capacity, int *status)
{
    char *text = demangle(name, NULL, NULL, status);
    if (text == NULL) {
        return NULL;
    }
    size_t size = strlen(text) + 1;
    if (buffer != NULL && capacity != NULL && size <= *capacity) {
        memcpy(buffer, text, size);
        free(text);
        return buffer;
    }
    if (buffer != NULL) {
        mapper.release(buffer);
    }
    if (capacity != NULL) {
        *capacity = size;
    }
    return move_to_mapper(text, size);
}

static const struct {
    const char *name;
    void *address;
} versions[] = {
    {"adopt", adopt},
    {"strdup", heap_strdup},
    {"strndup", heap_strndup},
    {"wcsdup", heap_wcsdup},
    {"reallocarray", heap_reallocarray},
    {"asprintf", heap_asprintf},
    {"vasprintf", heap_vasprintf},
    {"__asprintf_chk", heap_asprintf_chk},
    {"__vasprintf_chk", heap_vasprintf_chk},
    {"getline", heap_getline},
    {"getdelim", heap_getdelim},
    {"__getdelim", heap_getdelim},
    {"open_memstream", heap_open_memstream},
    {"open_wmemstream", heap_open_wmemstream},
    {"fclose", heap_fclose},
    {"sscanf", heap_sscanf},
    {"vsscanf", heap_vsscanf},
    {"fscanf", heap_fscanf},
    {"vfscanf", heap_vfscanf},
    {"__cxa_demangle", heap_demangle},
};

void *heap_find(const char *name)
{
    if (strncmp(name, HEAP_PREFIX, strlen(HEAP_PREFIX)) != 0) {
        return NULL;
    }
    name += strlen(HEAP_PREFIX);
    /* Headers call scanf by the name of a standard, as in __isoc99_sscanf. */
    if (strncmp(name, "__isoc99_", 9) == 0 || strncmp(name, "__isoc23_", 9) == 0) {
        name += 9;
    }
    for (size_t i = 0; i < COUNT_OF(versions); i++) {
        if (strcmp(name, versions[i].name) == 0) {
            return versions[i].address;
        }
    }
    return NULL;
}

bool heap_lacks(const char *name)
{
    static const char *const lacking[] = {
        "argz_add",        "argz_add_sep", "argz_append", "argz_create",
        "argz_create_sep", "argz_delete",  "argz_insert", "argz_replace",
        "envz_add",        "envz_merge",   "envz_remove", "re_compile_pattern",
        "re_match",        "re_match_2",   "re_search",   "re_search_2"};
    for (size_t i = 0; i < COUNT_OF(lacking); i++) {
        if (strcmp(name, lacking[i]) == 0) {
            return true;
        }
    }
    return false;
}
