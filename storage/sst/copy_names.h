/* The column copy of 000012.sst is 000012.copy beside it, and goes when that does. */
#pragma once

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The caller frees it. */
char *copy_path(const char *folder, uint64_t number);
void copy_remove_if_orphan(const char *folder, uint64_t number);
/* Those that a crash has left. */
void copy_remove_orphans(const char *folder);

#ifdef __cplusplus
}
#endif
