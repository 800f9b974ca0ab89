#include "storage/sync/health.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>

#include "api/common/base/error.h"
#include "api/common/base/memory.h"

struct damage {
    struct damage *next;
    uint32_t table;
    char *cause;
};

static health_listener *listener;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct damage *damages;

void health_listen(health_listener *new_listener)
{
    listener = new_listener;
}

void health_warn(const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (listener != NULL) {
        listener(false, line);
    }
}

static struct damage **find(uint32_t table)
{
    struct damage **link = &damages;
    while (*link != NULL && (*link)->table != table) {
        link = &(*link)->next;
    }
    return link;
}

void health_note_damage(uint32_t table, const char *cause)
{
    pthread_mutex_lock(&lock);
    struct damage **link = find(table);
    bool is_new = *link == NULL;
    if (is_new) {
        *link = memory_new(1, sizeof **link);
        **link = (struct damage){.table = table, .cause = memory_copy(slice_of_text(cause))};
    }
    pthread_mutex_unlock(&lock);
    if (is_new && listener != NULL) {
        listener(true, cause);
    }
}

void health_note_problem(uint32_t table, const char *problem, const char *cause)
{
    char *folder = memory_format("/tables/%" PRIu32 "/", table);
    bool is_unreadable = strstr(problem, "While pread") != NULL &&
                         strstr(problem, folder) != NULL && strstr(problem, strerror(EIO)) != NULL;
    bool is_missing = strstr(problem, ".sst") != NULL && strstr(problem, strerror(ENOENT)) != NULL;
    if (is_unreadable || is_missing || strstr(problem, "Corruption") != NULL) {
        health_note_damage(table, cause);
    }
    free(folder);
}

void health_forget(uint32_t table)
{
    pthread_mutex_lock(&lock);
    struct damage **link = find(table);
    struct damage *damage = *link;
    if (damage != NULL) {
        *link = damage->next;
        free(damage->cause);
        free(damage);
    }
    pthread_mutex_unlock(&lock);
}

bool health_check(struct error *error)
{
    pthread_mutex_lock(&lock);
    bool ok =
        damages == NULL || fail_as(error, ERROR_STORAGE, "%s%s", damages->cause,
                                   damages->next != NULL ? "; other tables are damaged too" : "");
    pthread_mutex_unlock(&lock);
    return ok;
}
