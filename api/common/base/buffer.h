/* Owned, growing bytes, and a list of byte strings. A zeroed one is empty and ready for use. */
#pragma once

#include "api/common/base/memory.h"
#include "api/common/base/slice.h"

struct buffer {
    char *data;
    size_t len;
    size_t capacity;
};

void buffer_fini(struct buffer *buffer);

/* Makes the buffer `count` bytes longer and returns those bytes, which are not initialised. */
static inline char *buffer_extend(struct buffer *buffer, size_t count)
{
    if (buffer->data == NULL || count > buffer->capacity - buffer->len) {
        buffer->data = memory_reserve(buffer->data, &buffer->capacity, buffer->len + count, 1);
    }
    buffer->len += count;
    return buffer->data + buffer->len - count;
}

static inline void buffer_append(struct buffer *buffer, struct slice bytes)
{
    /* Keys and numbers mostly have these lengths. Two moves that may overlap spare them a call. */
    if (bytes.len >= 8 && bytes.len <= 16) {
        char *to = buffer_extend(buffer, bytes.len);
        memcpy(to, bytes.data, 8);
        memcpy(to + bytes.len - 8, bytes.data + bytes.len - 8, 8);
    } else if (bytes.len > 0) {
        memcpy(buffer_extend(buffer, bytes.len), bytes.data, bytes.len);
    }
}

static inline void buffer_append_byte(struct buffer *buffer, uint8_t byte)
{
    *buffer_extend(buffer, 1) = (char)byte;
}

static inline void buffer_append_u32(struct buffer *buffer, uint32_t value)
{
    buffer_append(buffer, slice_of(&value, sizeof value));
}

/* `bytes` may not point into the buffer. */
static inline void buffer_set(struct buffer *buffer, struct slice bytes)
{
    buffer->len = 0;
    buffer_append(buffer, bytes);
}

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return slice_of(buffer->data, buffer->len);
}

static inline void buffer_append_text(struct buffer *buffer, const char *text)
{
    buffer_append(buffer, slice_of_text(text));
}

__attribute__((format(printf, 2, 3))) void buffer_printf(struct buffer *buffer, const char *format,
                                                         ...);
/* The content as a C string. The NUL is not part of it. */
const char *buffer_text(struct buffer *buffer);
void buffer_drop_front(struct buffer *buffer, size_t count);

/* Appends a 32-bit length and the bytes. */
void buffer_append_sized(struct buffer *buffer, struct slice bytes);
/* Takes what buffer_append_sized wrote off the front of `rest`. False if it is not all there. */
bool slice_take_sized(struct slice *rest, struct slice *bytes);

/* Owns a NUL-terminated copy of each item. */
struct slice_list {
    struct slice *items;
    size_t count;
    size_t capacity;
};

void slice_list_add(struct slice_list *list, struct slice item);
void slice_list_sort(struct slice_list *list);
void slice_list_fini(struct slice_list *list);
