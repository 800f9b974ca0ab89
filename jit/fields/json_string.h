/* A string of JSON and its text, by the rule that all readers have for escapes. Also for C++. */
#pragma once

#include <yakjob/fields.h>

#ifdef __cplusplus
extern "C" {
#endif

struct buffer;

/*
 * Unescapes a string in place, if its escapes are valid. It has both its quotes, and 16 bytes after
 * it can be read.
 */
bool json_string_read(char *string, struct yak_text *text);
/* The reverse, also for half a surrogate pair. */
void json_string_write(struct buffer *out, struct yak_text text);

#ifdef __cplusplus
}
#endif
