/* The worker that others are forked from, which spares each of them LLVM's start-up. */
#pragma once

/*
 * Forks for each channel that the daemon sends, and returns only in those children, with that
 * channel open. The template is never sent anything of a job, so a child inherits nothing of one.
 * A child has a stack canary of its own, so the caller must never return.
 */
void template_serve(void);
