#include "jit/library/preload.h"

#include <iconv.h>
#include <locale.h>

#include "api/common/base/memory.h"

/* The constructor of std::ios_base::Init, which sets up std::cout and std::cerr. */
void construct_streams(void *object) __asm__("_ZNSt8ios_base4InitC1Ev");

bool preload_is_needed_for(const char *name)
{
    static const char *const marks[] = {
        "iconv_open", "setlocale", "newlocale",
        /* C++ locales and facets that are made from a name. */
        "St6localeC1EPKc", "St6localeC2EPKc", "St6localeC1ERKS_PKc", "St6localeC2ERKS_PKc",
        "_byname", "create_c_locale",
        /* Since libstdc++ 13, <iostream> leaves setting up the streams to the library. */
        "ios_base_library_init"};
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (strstr(name, marks[i]) != NULL) {
            return true;
        }
    }
    return false;
}

/* libc keeps a locale or a converter for as long as a handle on it is open, and these stay open. */
void preload_run(void)
{
    /* ASCII, UTF-8, UCS-2, UCS-4 and wchar_t are built in. Each of these has every byte order. */
    static const char *const encodings[] = {"UTF-16",     "UTF-32",      "UTF-7", "UNICODE",
                                            "ISO-8859-1", "ISO-8859-15", "CP1252"};
    static struct {
        iconv_t converters[COUNT_OF(encodings)];
        locale_t locale;
    } held;
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        held.converters[i] = iconv_open(encodings[i], "UTF-8");
    }
    held.locale = newlocale(LC_ALL_MASK, "C.UTF-8", NULL);
    /* That class has no members, so any address will do for the object. */
    construct_streams(&held);
}
