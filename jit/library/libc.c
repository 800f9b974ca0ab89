#include "jit/library/libc.h"

#include "api/common/base/memory.h"

/* Each name stands between two spaces, and also allows its variants; see plain_name. */
static const char names[] =
    /* Allocation, beside the functions in substitutes.c. */
    " free malloc_usable_size malloc_trim mallinfo mallinfo2 mallopt mremap munmap getpagesize"
    " sysconf _obstack_allocated_p _obstack_begin _obstack_begin_1 _obstack_free _obstack_newchunk"
    " _obstack_memory_used obstack_free obstack_printf obstack_vprintf"
    /* Memory and strings. */
    " memchr memcmp __memcmpeq memcpy memccpy memfrob memmove mempcpy memrchr memset rawmemchr bcmp"
    " bcopy bzero explicit_bzero swab stpcpy stpncpy strcasecmp strcasestr strcat strchr strchrnul"
    " strcmp strcoll strcpy strcspn strdup strlcat strlcpy strlen strncasecmp strncat strncmp"
    " strncpy strndup strnlen strpbrk strrchr strsep strspn strstr strtok strverscmp strxfrm index"
    " rindex basename __xpg_basename dirname strerror __xpg_strerror_r strerrordesc_np"
    " strerrorname_np strsignal argz_add argz_add_sep argz_append argz_count argz_create"
    " argz_create_sep argz_delete argz_extract argz_insert argz_next argz_replace argz_stringify"
    " envz_add envz_entry envz_get envz_merge envz_remove envz_strip getopt __posix_getopt"
    " getopt_long getopt_long_only getsubopt optarg opterr optind optopt"
    /* Character classes. */
    " isalnum isalpha isascii isblank iscntrl isdigit isgraph islower isprint ispunct isspace"
    " isupper isxdigit toascii tolower toupper _tolower _toupper __ctype_b_loc __ctype_tolower_loc"
    " __ctype_toupper_loc"
    /* Wide and multibyte characters. */
    " iswalnum iswalpha iswblank iswcntrl iswctype iswdigit iswgraph iswlower iswprint iswpunct"
    " iswspace iswupper iswxdigit towctrans towlower towupper wctrans wctype wcwidth wcswidth btowc"
    " wctob mblen mbrlen __mbrlen mbrtowc mbsinit mbsnrtowcs mbsrtowcs mbstowcs mbtowc wcrtomb"
    " wcsnrtombs wcsrtombs wcstombs wctomb c8rtomb c16rtomb c32rtomb mbrtoc8 mbrtoc16 mbrtoc32"
    " __ctype_get_mb_cur_max wcpcpy wcpncpy wcscasecmp wcscat wcschr wcschrnul wcscmp wcscoll"
    " wcscpy wcscspn wcsdup wcslen wcsncasecmp wcsncat wcsncmp wcsncpy wcsnlen wcspbrk wcsrchr"
    " wcsspn wcsstr wcstok wcswcs wcsxfrm wmemchr wmemcmp wmemcpy wmemmove wmempcpy wmemset wcstod"
    " wcstof wcstold wcstol wcstoll wcstoul wcstoull wcstoimax wcstoumax"
    /* Locales and encodings; preload.c has the ones that are there. */
    " setlocale localeconv newlocale duplocale freelocale uselocale nl_langinfo rpmatch strfmon"
    " gettext dgettext dcgettext ngettext dngettext dcngettext iconv_open iconv iconv_close"
    /* Patterns. */
    " regcomp regerror regexec regfree re_compile_fastmap re_compile_pattern re_match re_match_2"
    " re_search re_search_2 re_set_registers re_set_syntax re_syntax_options fnmatch"
    /* Numbers. libm's functions are all allowed; these live in libc. */
    " abs labs llabs imaxabs div ldiv lldiv imaxdiv ffs ffsl ffsll atof atoi atol atoll strtod"
    " strtof strtold strtof32 strtof32x strtof64 strtof64x strtof128 strtol strtoll strtoq strtoul"
    " strtoull strtouq strtoimax strtoumax strfromd strfromf strfroml strfromf32 strfromf64"
    " strfromf128 ecvt fcvt gcvt qecvt qfcvt qgcvt a64l l64a isinf isinff isinfl isnan isnanf"
    " isnanl __isinf __isinff __isinfl __isnan __isnanf __isnanl"
    /* Random numbers. */
    " rand srand random srandom initstate setstate drand48 erand48 jrand48 lcong48 lrand48 mrand48"
    " nrand48 seed48 srand48 strfry arc4random arc4random_buf arc4random_uniform getentropy"
    " getrandom"
    /* The calendar. With no time zone file, local time is UTC. */
    " asctime ctime difftime dysize gmtime localtime mktime timegm timelocal strftime wcsftime"
    " strptime tzset tzname timezone daylight __tzname __timezone __daylight"
    /* Network addresses as text. */
    " htonl htons ntohl ntohs inet_addr inet_aton inet_lnaof inet_makeaddr inet_netof inet_network"
    " inet_ntoa inet_ntop inet_pton in6addr_any in6addr_loopback ether_aton ether_ntoa"
    /* Formatting. */
    " snprintf sprintf asprintf vsnprintf vsprintf vasprintf sscanf vsscanf swprintf vswprintf"
    " swscanf vswscanf"
    /* Streams: those in memory, and stdout and stderr, which lead to the job's log. */
    " stdout stderr fmemopen fopencookie open_memstream open_wmemstream fclose fflush printf"
    " vprintf fprintf vfprintf dprintf vdprintf puts fputs putchar putc fputc fwrite fread fgetc"
    " getc ungetc fgets getline getdelim __getdelim fscanf vfscanf feof ferror clearerr fileno"
    " isatty fseek fseeko fseeko64 ftell ftello ftello64 fgetpos fgetpos64 fsetpos fsetpos64 rewind"
    " setbuf setbuffer setlinebuf setvbuf flockfile ftrylockfile funlockfile __overflow __uflow"
    " fwide wprintf vwprintf fwprintf vfwprintf fputwc fputws putwc putwchar fgetwc fgetws getwc"
    " ungetwc fwscanf vfwscanf perror warn warnx vwarn vwarnx"
    /* Sorting and searching. */
    " qsort bsearch lfind lsearch hcreate hdestroy hsearch tdelete tdestroy tfind tsearch twalk"
    " insque remque"
    /* Jumps, and ways to fail. */
    " setjmp _setjmp __sigsetjmp longjmp _longjmp siglongjmp getcontext makecontext setcontext"
    " swapcontext abort exit err errx verr verrx error error_at_line __assert __assert_fail"
    " __assert_perror_fail"
    /* The environment, which starts empty. */
    " getenv secure_getenv unsetenv clearenv"
    /* Locks and thread-local data, as one thread uses them. */
    " pthread_once pthread_self pthread_equal pthread_key_create pthread_key_delete"
    " pthread_getspecific pthread_setspecific pthread_mutex_init pthread_mutex_destroy"
    " pthread_mutex_lock pthread_mutex_trylock pthread_mutex_timedlock pthread_mutex_clocklock"
    " pthread_mutex_unlock pthread_mutexattr_init pthread_mutexattr_destroy"
    " pthread_mutexattr_settype pthread_rwlock_init pthread_rwlock_destroy pthread_rwlock_rdlock"
    " pthread_rwlock_wrlock pthread_rwlock_tryrdlock pthread_rwlock_trywrlock pthread_rwlock_unlock"
    " pthread_spin_init pthread_spin_destroy pthread_spin_lock pthread_spin_trylock"
    " pthread_spin_unlock pthread_cond_init pthread_cond_destroy pthread_cond_signal"
    " pthread_cond_broadcast call_once mtx_init mtx_destroy mtx_lock mtx_trylock mtx_unlock"
    " tss_create tss_delete tss_get tss_set"
    /* What compilers and headers call. */
    " __errno_location __stack_chk_fail __libc_single_threaded getauxval"
    " __x86_get_cpuid_feature_leaf ";

static const char rust_names[] =
    " write writev getpid gettid syscall environ open open64 openat64 opendir stat64 lstat64 statx"
    " readlink realpath getcwd ";

static bool is_listed(const char *list, struct slice name)
{
    char *word = memory_format(" %.*s ", (int)name.len, name.data);
    bool listed = memchr(name.data, ' ', name.len) == NULL && strstr(list, word) != NULL;
    free(word);
    return listed;
}

static bool drop_prefix(struct slice *name, const char *prefix)
{
    bool found = slice_starts_with(*name, slice_of_text(prefix));
    *name = slice_after(*name, found ? strlen(prefix) : 0);
    return found;
}

static bool drop_suffix(struct slice *name, const char *suffix)
{
    size_t len = strlen(suffix);
    bool found = name->len > len && slice_is(slice_after(*name, name->len - len), suffix);
    name->len -= found ? len : 0;
    return found;
}

/* The function of which this is a variant: fortified, of a C standard, reentrant, and so on. */
static struct slice plain_name(struct slice name)
{
    if (!drop_prefix(&name, "__isoc99_") && !drop_prefix(&name, "__isoc23_") &&
        drop_suffix(&name, "_chk")) {
        drop_prefix(&name, "__");
    }
    if (!drop_suffix(&name, "_r") && !drop_suffix(&name, "_l")) {
        drop_suffix(&name, "_unlocked");
    }
    return name;
}

bool libc_allows(const char *name)
{
    return is_listed(names, slice_of_text(name)) ||
           is_listed(names, plain_name(slice_of_text(name)));
}

bool libc_allows_for_rust(const char *name)
{
    return is_listed(rust_names, slice_of_text(name));
}
