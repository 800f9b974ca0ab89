"""A mapper that replaces malloc gets its own memory from libc, as a program does."""

import pytest

from harness import mapper

pytestmark = pytest.mark.release

# It aborts on a block that it did not hand out.
ARENA = """
#include <assert.h>
#include <stdarg.h>
#include <wchar.h>
static struct { size_t size; _Alignas(16) char bytes[1000]; } blocks[100];
static size_t count;
static size_t index_of(void *p) {
    size_t index = ((char *)p - (char *)blocks) / sizeof *blocks;
    assert(index < count);
    return index;
}
void *malloc(size_t size) { blocks[count].size = size; return blocks[count++].bytes; }
void free(void *p) { if (p) blocks[index_of(p)].size = 0; }
#ifndef NO_REALLOC
void *realloc(void *p, size_t size) {
    if (!p) return malloc(size);
    blocks[index_of(p)].size = size;
    return p;
}
#endif
static void show(const char *name, void *text) {
    assert(blocks[index_of(text)].size > strlen(text));
    yak_emit(name, strlen(name), text, strlen(text));
    free(text);
}
"""

GIVERS = r"""
MAP {
    char *text = strndup(value, value_len), *other;
    show("strdup", strdup(text + 4));
    FILE *stream = fmemopen(text, value_len, "r");
    size_t size = 2;
    other = malloc(size);
    assert(getline(&other, &size, stream) == 4 && size > 4);
    show("getline", other);
    other = NULL;
    assert(getdelim(&other, &size, ' ', stream) == 4);
    show("getdelim", other);
    assert(fscanf(stream, "%ms", &other) == 1 && fclose(stream) == 0);
    show("fscanf", other);
    int at;
    char *unset = NULL;
    assert(sscanf(text, "%*s%n %m[^]% ] %*s %ms", &at, &other, &unset) == 1 && !unset);
    show("sscanf", other);
    assert(asprintf(&other, "%d!", at) == 2);
    show("asprintf", other);
    stream = open_memstream(&other, &size);
    fputs("memory", stream);
    fclose(stream);
    show("open_memstream", other);
    show("wcsdup", wcsdup(L"w"));
    extern char *__cxa_demangle(const char *, char *, size_t *, int *);
    show("demangle", __cxa_demangle("_Z1fv", NULL, NULL, NULL));
#ifndef NO_REALLOC
    text = reallocarray(text, 100, 2);
#endif
    show("strndup", text);
    return 0;
}"""


@pytest.mark.parametrize(
    "flags", [["-O0"], ["-O2"], ["-O2", "-D_FORTIFY_SOURCE=2"], ["-O0", "-DNO_REALLOC"]], ids=str
)
def test_what_libc_hands_over_is_from_the_mappers_allocator(client, flags):
    client.put(1, {b"k": b"one\ntwo three"})
    client.run(mapper(ARENA + GIVERS, "-D_GNU_SOURCE", *flags))
    assert client.dump(2) == {
        b"strndup": b"one\ntwo three",
        b"strdup": b"two three",
        b"getline": b"one\n",
        b"getdelim": b"two ",
        b"fscanf": b"three",
        b"sscanf": b"two",
        b"asprintf": b"3!",
        b"open_memstream": b"memory",
        b"wcsdup": b"w",
        b"demangle": b"f()",
    }


@pytest.mark.parametrize(
    "part", ["void free(void *p) {}", "void *malloc(size_t size) { return calloc(1, size); }"]
)
def test_half_an_allocator_works_with_the_rest_of_libcs(client, part):
    client.put(1, {b"k": b"value"})
    body = "char *s = realloc(strndup(value, 3), 99); yak_emit(key, 1, s, 4); free(s); return 0;"
    client.run(mapper(f"{part} MAP {{ {body} }}", "-O0"))
    assert client.dump(2) == {b"k": b"val\0"}
