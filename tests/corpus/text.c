/* Patterns, encodings, wide characters, locales and addresses. */
#include "corpus.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fnmatch.h>
#include <iconv.h>
#include <langinfo.h>
#include <locale.h>
#include <regex.h>
#include <uchar.h>
#include <wchar.h>
#include <wctype.h>

static regex_t words;

int yak_init(void)
{
    return setlocale(LC_ALL, "C.UTF-8") == NULL ||
           regcomp(&words, "([[:alpha:]]+) +([[:alpha:]]{2,})$", REG_EXTENDED | REG_ICASE) != 0;
}

static void convert(const char *encoding)
{
    iconv_t converter = iconv_open(encoding, "UTF-8");
    if (converter == (iconv_t)-1) {
        yak_fail("no converter to %s", encoding);
    }
    char converted[4096];
    char *in = (char *)field("text");
    char *out = converted;
    size_t in_left = strlen(in);
    size_t out_left = sizeof converted;
    if (iconv(converter, &in, &in_left, &out, &out_left) == (size_t)-1) {
        *out++ = (char)errno;
    }
    iconv_close(converter);
    show_bytes(encoding, converted, (size_t)(out - converted));
}

static void check_record(void)
{
    static const char *const encodings[] = {
        "UTF-16",  "UTF-16BE", "utf-32le",     "UTF-7",       "UCS-2",          "UCS-4",
        "WCHAR_T", "LATIN1",   "WINDOWS-1252", "ISO-8859-15", "ASCII//TRANSLIT"};
    for (size_t i = 0; i < sizeof encodings / sizeof *encodings; i++) {
        convert(encodings[i]);
    }

    const char *text = field("text");
    regmatch_t groups[3] = {0};
    int missed = regexec(&words, text, 3, groups, 0);
    show("patterns", "%d %d %d %d", missed, groups[1].rm_so, groups[2].rm_so,
         fnmatch("*[é]*", text, 0));

    wchar_t wide[200];
    size_t len = mbstowcs(wide, text, 200);
    for (size_t i = 0; i < len; i++) {
        wide[i] = iswlower((wint_t)wide[i]) ? (wchar_t)towupper((wint_t)wide[i]) : wide[i];
    }
    wchar_t line[300];
    swprintf(line, 300, L"%ls|%d|%zu", wide, wcswidth(wide, len), wcscspn(wide, L" "));
    char16_t unit;
    mbrtoc16(&unit, text, strlen(text), &(mbstate_t){0});
    show("wide", "%ls %x %s %s", line, unit, localeconv()->decimal_point, nl_langinfo(CODESET));

    const char *address = field("ip");
    int family = strchr(address, ':') != NULL ? AF_INET6 : AF_INET;
    unsigned char packed[16] = {0};
    char printed[INET6_ADDRSTRLEN];
    int is_valid = inet_pton(family, address, packed);
    show("address", "%d %s", is_valid, inet_ntop(family, packed, printed, sizeof printed));
}
