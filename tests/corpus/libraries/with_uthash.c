/* uthash and utstring, which call exit when they run out of memory. */
#include "../corpus.h"

#include <uthash.h>
#include <utstring.h>

struct letter {
    char byte;
    int count;
    UT_hash_handle hh;
};

static int by_count(const struct letter *a, const struct letter *b)
{
    return b->count - a->count;
}

static void check_record(void)
{
    struct letter *letters = NULL;
    struct letter *letter;
    for (const char *at = record; *at != '\0'; at++) {
        HASH_FIND(hh, letters, at, 1, letter);
        if (letter == NULL) {
            letter = calloc(1, sizeof *letter);
            letter->byte = *at;
            HASH_ADD(hh, letters, byte, 1, letter);
        }
        letter->count++;
    }
    HASH_SORT(letters, by_count);
    UT_string *text;
    utstring_new(text);
    while ((letter = letters) != NULL) {
        utstring_printf(text, "%c%d", letter->byte, letter->count);
        HASH_DEL(letters, letter);
        free(letter);
    }
    show("letters", "%s", utstring_body(text));
    utstring_free(text);
}
