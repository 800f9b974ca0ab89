/* The whole interface: a reducer and a combiner, deletes in both phases, look-ups and counters. */
#include "corpus.h"

YAK_MERGE("APPEND");

static void check_record(void)
{
    char *text = strdup(field("text"));
    for (char *rest = text, *word; (word = strsep(&rest, " ")) != NULL;) {
        const char *found;
        size_t len;
        if (strcmp(word, yak_param("word", NULL)) == 0) {
            yak_delete(rest != NULL ? rest : "none", rest != NULL ? strcspn(rest, " ") : 4);
        } else if (yak_lookup(3, word, strlen(word), &found, &len)) {
            yak_emit(found, len, record_key, 4);
            yak_count("found", 1);
        } else {
            yak_emit(word, strlen(word), "?", 1);
        }
    }
    free(text);
    yak_delete(record_key, 4);
    yak_delete("zz", 2);
}

int yak_combine(const char *key, size_t key_len)
{
    char joined[4096];
    size_t total = 0;
    const char *value;
    for (size_t len; yak_next_value(&value, &len); total += len) {
        memcpy(joined + total, value, len);
    }
    yak_emit(key, key_len, joined, total);
    return 0;
}

int yak_reduce(const char *key, size_t key_len)
{
    const char *value;
    for (size_t len; yak_next_value(&value, &len);) {
        yak_emit(key, key_len, value, len);
    }
    if (key_len == 5) {
        yak_delete("0001", 4);
    }
    yak_emit("0001", 4, key, key_len);
    yak_emit("zz", 2, key, 1);
    return 0;
}
