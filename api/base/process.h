/* What a long-running server needs of its process. */
#pragma once

/* Ignores SIGPIPE, fills closed standard streams, and raises the limit on descriptors. */
void process_prepare_server(void);
