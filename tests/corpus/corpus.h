/* What the corpus's mappers share. Each input value is one JSON object; see test_corpus.py. */
#pragma once

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <yakjob/mapper.h>

/* The record in hand, each part with a NUL after it. */
static char record_key[16];
static char record[4096];

static void check_record(void);

int yak_map(const char *key, size_t key_len, const char *value, size_t value_len)
{
    snprintf(record_key, sizeof record_key, "%.*s", (int)key_len, key);
    snprintf(record, sizeof record, "%.*s", (int)value_len, value);
    check_record();
    return 0;
}

/* Emits bytes under the record's key and a label, so that a difference says where it is. */
static inline void show_bytes(const char *label, const void *bytes, size_t len)
{
    char key[100];
    yak_emit(key, (size_t)snprintf(key, sizeof key, "%s %s", record_key, label), bytes, len);
}

__attribute__((format(printf, 2, 3))) static inline void show(const char *label, const char *format,
                                                              ...)
{
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    show_bytes(label, text, strlen(text));
}

/* A member of the record that is a number or a plain string. Valid until the next call. */
static inline const char *field(const char *name)
{
    static char text[1024];
    snprintf(text, sizeof text, "\"%s\":", name);
    const char *start = strstr(record, text) + strlen(text);
    bool is_string = *start == '"';
    start += is_string;
    snprintf(text, sizeof text, "%.*s", (int)strcspn(start, is_string ? "\"" : ",}"), start);
    return text;
}
