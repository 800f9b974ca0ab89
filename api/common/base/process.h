/* Settings of the whole process. */
#pragma once

#include <stddef.h>

/*
 * Has malloc keep freed blocks of up to `largest` bytes, at most 32 MiB. Where chunks and frames of
 * some megabytes come and go, fresh pages for each would be slow.
 */
void process_reuse_blocks(size_t largest);
/* Ignores SIGPIPE, fills closed standard streams, raises the limit on descriptors, reuses blocks.
 */
void process_prepare_server(void);
