#include "jit/sandbox/port.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#include "jit/sandbox/allowance.h"

enum {
    MAX_PARTS = 6
};

volatile struct worker_status *port_status;

/* The descriptor that came with the last order, or -1. */
static int received_fd;
static const char *window;
static size_t window_size;

void port_open(void)
{
    void *page =
        mmap(NULL, sizeof *port_status, PROT_READ | PROT_WRITE, MAP_SHARED, CHANNEL_STATUS_FD, 0);
    if (page == MAP_FAILED) {
        fputs("yakjob-worker: only yakjobd starts this program\n", stderr);
        _exit(2);
    }
    port_status = page;
    close(CHANNEL_STATUS_FD);
}

/* Returns the descriptor that came with the bytes, or -1. */
static int receive_all(void *data, size_t size)
{
    int fd = -1;
    for (size_t done = 0; done < size;) {
        union {
            struct cmsghdr header;
            char space[CMSG_SPACE(sizeof fd)];
        } control;
        struct iovec part = {(char *)data + done, size - done};
        struct msghdr message = {.msg_iov = &part,
                                 .msg_iovlen = 1,
                                 .msg_control = &control,
                                 .msg_controllen = sizeof control};
        ssize_t count = recvmsg(CHANNEL_SOCKET_FD, &message, 0);
        if (count <= 0) {
            _exit(1);
        }
        if (message.msg_controllen > 0) {
            memcpy(&fd, CMSG_DATA(&control.header), sizeof fd);
        }
        done += (size_t)count;
    }
    return fd;
}

const char *port_map_received(size_t size, bool populates)
{
    /* Before Linux 6.7 a sealed memfd cannot be mapped shared. Pages that are only read are the
     * daemon's either way. */
    void *data =
        mmap(NULL, size, PROT_READ, MAP_PRIVATE | (populates ? MAP_POPULATE : 0), received_fd, 0);
    if (data == MAP_FAILED) {
        port_fail("out of memory: %zu bytes of input do not fit; raise yak.memory-mb", size);
    }
    if (!populates) {
        madvise(data, size, MADV_RANDOM);
    }
    close(received_fd);
    return data;
}

static void replace_window(size_t size)
{
    if (window != NULL) {
        munmap((void *)window, window_size);
    }
    /* By the difference, since one window is mostly as large as the last. */
    if (size > window_size) {
        allowance_take(size - window_size);
    } else {
        allowance_give_back(window_size - size);
    }
    window = port_map_received(size, true);
    window_size = size;
}

struct worker_terms port_receive_terms(void)
{
    struct worker_terms terms;
    receive_all(&terms, sizeof terms);
    return terms;
}

enum message_type port_receive(struct buffer *payload)
{
    for (;;) {
        struct message_header header;
        received_fd = receive_all(&header, sizeof header);
        if (header.size > payload->capacity) {
            allowance_take(header.size - payload->capacity);
            buffer_fini(payload);
        }
        payload->len = 0;
        char *data = buffer_extend(payload, header.size);
        receive_all(data, header.size);
        if (header.type != ORDER_WINDOW) {
            return (enum message_type)header.type;
        }
        replace_window(load_u64(data));
    }
}

struct chunk port_input(void)
{
    return chunk_of_packed(window);
}

const char *port_window(void)
{
    return window;
}

void port_send(enum message_type type, const struct slice *parts, size_t count)
{
    struct message_header header = {type, 0};
    struct iovec vector[1 + MAX_PARTS] = {{&header, sizeof header}};
    for (size_t i = 0; i < count; i++) {
        vector[i + 1] = (struct iovec){(void *)parts[i].data, parts[i].len};
        header.size += (uint32_t)parts[i].len;
    }
    for (size_t at = 0; at <= count;) {
        ssize_t sent = writev(CHANNEL_SOCKET_FD, vector + at, (int)(count + 1 - at));
        if (sent < 0) {
            _exit(1);
        }
        for (; at <= count && (size_t)sent >= vector[at].iov_len; at++) {
            sent -= (ssize_t)vector[at].iov_len;
        }
        if (at <= count) {
            vector[at].iov_base = (char *)vector[at].iov_base + sent;
            vector[at].iov_len -= (size_t)sent;
        }
    }
}

void port_fail(const char *format, ...)
{
    char text[MAX_FAILURE_TEXT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct slice payload = slice_of_text(text);
    port_send(REPORT_FAILED, &payload, 1);
    _exit(1);
}

void port_fail_record(const char *format, ...)
{
    char text[MAX_FAILURE_TEXT];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    port_status->blames_record = port_status->callback == CALLBACK_MAP;
    port_fail("%s%s", port_status->blames_record ? "" : "it ", text);
}
