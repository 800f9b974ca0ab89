/* What the storage has to tell whoever runs it: what it dropped, and which tables are damaged. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct error;

/* Before any table is used. Without a listener, reports go nowhere. */
typedef void health_listener(bool is_error, const char *line);
void health_listen(health_listener *listener);

__attribute__((format(printf, 1, 2))) void health_warn(const char *format, ...);

/* The first cause is reported, and stands until the table is forgotten. */
void health_note_damage(uint32_t table, const char *cause);
/* The same, if RocksDB's `problem` is that a file is corrupt, missing or unreadable. */
void health_note_problem(uint32_t table, const char *problem, const char *cause);
/* For a table that has opened anew, or is gone. */
void health_forget(uint32_t table);
/* Fails with the cause if a table is known to be damaged. */
bool health_check(struct error *error);

#ifdef __cplusplus
}
#endif
