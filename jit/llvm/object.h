/* Reads the ELF object that the compiler made. It is only ever read inside the sandbox. */
#pragma once

#include "api/common/base/buffer.h"

/* Each of these needs `object` aligned as malloc aligns. */

/* Appends the names that the object uses and does not define. */
void object_list_imports(struct slice object, struct slice_list *names);
/* Appends the names that it defines for others. */
void object_list_exports(struct slice object, struct slice_list *names);
/* The name of a section that is both writable and executable, or NULL. */
const char *object_find_writable_code(struct slice object);
/* Where a function is in its section, and how large that section is. */
void object_locate(struct slice object, const char *function, size_t *offset, size_t *section_size);
/* Resolves the references in the debug sections, as if every section were at address 0. */
void object_relocate_debug_info(struct buffer *object);
