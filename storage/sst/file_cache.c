#include "storage/sst/file_cache.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>

struct entry {
    struct entry *next;
    uint64_t number;
    size_t users;
    struct sst_file *file;
};

struct sst_file_cache {
    char *folder;
    pthread_mutex_t lock;
    struct entry *entries;
};

struct sst_file_cache *sst_file_cache_new(const char *folder)
{
    struct sst_file_cache *cache = memory_new(1, sizeof *cache);
    cache->folder = memory_copy(slice_of_text(folder));
    pthread_mutex_init(&cache->lock, NULL);
    return cache;
}

void sst_file_cache_free(struct sst_file_cache *cache)
{
    free(cache->folder);
    free(cache);
}

static struct sst_file *share(struct sst_file_cache *cache, uint64_t number)
{
    pthread_mutex_lock(&cache->lock);
    struct entry *entry = cache->entries;
    while (entry != NULL && entry->number != number) {
        entry = entry->next;
    }
    struct sst_file *file = NULL;
    if (entry != NULL) {
        entry->users++;
        file = entry->file;
    }
    pthread_mutex_unlock(&cache->lock);
    return file;
}

/* A file is opened without the lock. Two threads that do so at once get an entry each. */
const struct sst_file *sst_file_cache_acquire(struct sst_file_cache *cache, uint64_t number,
                                              uint64_t size)
{
    struct sst_file *file = share(cache, number);
    if (file != NULL) {
        return file;
    }
    char *path = memory_format("%s/%06" PRIu64 ".sst", cache->folder, number);
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    free(path);
    if (fd < 0 || (file = sst_file_new(fd, size)) == NULL) {
        return NULL;
    }
    struct entry *entry = memory_new(1, sizeof *entry);
    pthread_mutex_lock(&cache->lock);
    *entry = (struct entry){cache->entries, number, 1, file};
    cache->entries = entry;
    pthread_mutex_unlock(&cache->lock);
    return file;
}

void sst_file_cache_release(struct sst_file_cache *cache, const struct sst_file *file)
{
    pthread_mutex_lock(&cache->lock);
    struct entry **link = &cache->entries;
    while ((*link)->file != file) {
        link = &(*link)->next;
    }
    struct entry *entry = *link;
    bool is_unused = --entry->users == 0;
    if (is_unused) {
        *link = entry->next;
    }
    pthread_mutex_unlock(&cache->lock);
    if (is_unused) {
        sst_file_free(entry->file);
        free(entry);
    }
}
