/* Over lines of "player,score", finds each player's three best scores: "90,85,70". */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <yakjob/fields.h>

enum {
    K = 3
};

int yak_map(const char *key, size_t key_len, const char *line, size_t line_len)
{
    const char *comma = memchr(line, ',', line_len);
    size_t name_len = comma != NULL ? (size_t)(comma - line) : 0;
    if (name_len == 0) {
        return 1;
    }
    yak_emit_i64(line, name_len, yak_i64(yak_text_of(comma + 1, line_len - name_len - 1)));
    return 0;
}

/* Reads the key's values, and leaves the best at the front. Returns how many there are. */
static size_t keep_best(int64_t best[K + 1])
{
    size_t count = 0;
    const char *value;
    size_t len;
    while (yak_next_value(&value, &len)) {
        int64_t score;
        memcpy(&score, value, sizeof score);
        size_t at = count;
        for (; at > 0 && best[at - 1] < score; at--) {
            best[at] = best[at - 1];
        }
        best[at] = score;
        count += count < K;
    }
    return count;
}

/* Optional: each worker passes on only its own best, which shrinks the shuffle. */
int yak_combine(const char *player, size_t player_len)
{
    int64_t best[K + 1];
    for (size_t i = 0, count = keep_best(best); i < count; i++) {
        yak_emit_i64(player, player_len, best[i]);
    }
    return 0;
}

int yak_reduce(const char *player, size_t player_len)
{
    int64_t best[K + 1];
    char text[K * 21];
    size_t len = 0;
    for (size_t i = 0, count = keep_best(best); i < count; i++) {
        len += (size_t)snprintf(text + len, sizeof text - len, "%s%" PRId64, i > 0 ? "," : "",
                                best[i]);
    }
    yak_emit(player, player_len, text, len);
    return 0;
}
