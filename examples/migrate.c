/*
 * Changes a table in place: "user:ID" becomes "u/ID", and every "session:..." goes. Run it with the
 * same table as input and output; readers see all of the old keys or all of the new.
 */
#include <string.h>
#include <yakjob/mapper.h>

static bool starts_with(const char *key, size_t key_len, const char *prefix)
{
    return key_len >= strlen(prefix) && memcmp(key, prefix, strlen(prefix)) == 0;
}

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    if (starts_with(key, key_len, "session:")) {
        yak_delete(key, key_len);
        yak_count("dropped", 1);
    } else if (starts_with(key, key_len, "user:")) {
        char renamed[256] = "u/";
        size_t id_len = key_len - strlen("user:");
        if (2 + id_len > sizeof renamed) {
            return 1;
        }
        memcpy(renamed + 2, key + strlen("user:"), id_len);
        yak_emit(renamed, 2 + id_len, value, value_len);
        yak_delete(key, key_len);
        yak_count("renamed", 1);
    }
    return 0;
}
