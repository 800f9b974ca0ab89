#include "api/common/base/buffer.h"

#include <stdarg.h>
#include <stdio.h>

void buffer_fini(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    for (size_t room = 64;;) {
        va_list arguments;
        va_start(arguments, format);
        size_t len = (size_t)vsnprintf(buffer_extend(buffer, room), room, format, arguments);
        va_end(arguments);
        buffer->len -= room;
        if (len < room) {
            buffer->len += len;
            return;
        }
        room = len + 1;
    }
}

const char *buffer_text(struct buffer *buffer)
{
    buffer_append_byte(buffer, '\0');
    buffer->len--;
    return buffer->data;
}

void buffer_drop_front(struct buffer *buffer, size_t count)
{
    buffer->len -= count;
    if (count > 0 && buffer->len > 0) {
        memmove(buffer->data, buffer->data + count, buffer->len);
    }
}

void buffer_append_sized(struct buffer *buffer, struct slice bytes)
{
    buffer_append_u32(buffer, (uint32_t)bytes.len);
    buffer_append(buffer, bytes);
}

bool slice_take_sized(struct slice *rest, struct slice *bytes)
{
    if (rest->len < 4 || load_u32(rest->data) > rest->len - 4) {
        return false;
    }
    *bytes = slice_of(rest->data + 4, load_u32(rest->data));
    *rest = slice_after(*rest, 4 + bytes->len);
    return true;
}

void slice_list_add(struct slice_list *list, struct slice item)
{
    list->items = memory_reserve(list->items, &list->capacity, list->count + 1, sizeof item);
    list->items[list->count++] = slice_of(memory_copy(item), item.len);
}

void slice_list_fini(struct slice_list *list)
{
    for (size_t i = 0; i < list->count; i++) {
        free((void *)list->items[i].data);
    }
    free(list->items);
    *list = (struct slice_list){0};
}

void slice_list_sort(struct slice_list *list)
{
    if (list->count > 1) {
        qsort(list->items, list->count, sizeof *list->items, slice_compare_at);
    }
}
