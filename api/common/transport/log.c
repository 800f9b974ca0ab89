#include "api/common/transport/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <zmq.h>

#include "api/common/base/clock.h"
#include "api/common/base/text.h"

static const char *const level_names[] = {
    [LOG_ERROR] = "error",
    [LOG_WARNING] = "warning",
    [LOG_INFO] = "info",
    [LOG_DEBUG] = "debug",
};

static enum log_level threshold = LOG_INFO;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static void *publisher;

bool log_set_level(const char *name, struct error *error)
{
    for (enum log_level level = LOG_ERROR; level <= LOG_DEBUG; level++) {
        if (strcasecmp(name, level_names[level]) == 0) {
            threshold = level;
            return true;
        }
    }
    return fail(error, "log-level is \"%s\"; it must be error, warning, info or debug",
                text_show(slice_of_text(name)).text);
}

void log_publish_on(void *socket)
{
    pthread_mutex_lock(&lock);
    publisher = socket;
    pthread_mutex_unlock(&lock);
}

static void publish(uint8_t level, int64_t time_ms, struct slice line)
{
    const struct slice frames[] = {slice_of("\x55\x01\x00", 3), slice_of(&level, 1),
                                   slice_of(&time_ms, 8), slice_of_text("yakjobd"), line};
    pthread_mutex_lock(&lock);
    if (publisher != NULL) {
        /* Asking for its events makes the socket take in new subscribers first. */
        int events;
        zmq_getsockopt(publisher, ZMQ_EVENTS, &events, &(size_t){sizeof events});
        for (size_t i = 0; i < COUNT_OF(frames); i++) {
            zmq_send(publisher, frames[i].data, frames[i].len,
                     ZMQ_DONTWAIT | (i + 1 < COUNT_OF(frames) ? ZMQ_SNDMORE : 0));
        }
    }
    pthread_mutex_unlock(&lock);
}

void log_write(enum log_level level, const char *format, ...)
{
    if (level > threshold) {
        return;
    }
    char raw[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);
    struct buffer line = {0};
    text_escape(&line, slice_of_text(raw), TEXT_LINE);

    int64_t now = clock_wall_ms();
    struct tm parts;
    char stamp[32];
    strftime(stamp, sizeof stamp, "%FT%T", gmtime_r(&(time_t){now / 1000}, &parts));
    fprintf(stderr, "%s.%03dZ %s: %.*s\n", stamp, (int)(now % 1000), level_names[level],
            (int)line.len, line.data);
    publish((uint8_t)level, now, buffer_slice(&line));
    buffer_fini(&line);
}
