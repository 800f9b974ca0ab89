/* A progress bar on standard error, when that is a terminal. */
#pragma once

#include "api/cli/common/cli.h"

#define PROGRESS_UNKNOWN (-1.0)

struct progress {
    const char *label;
    bool enabled;
    int64_t start_ms;
    int64_t drawn_ms;
};

struct progress progress_start(const struct cli *cli, const char *label);
/* Whether it is time to draw it again. */
bool progress_is_due(const struct progress *progress);
/* `done` is from 0 to 1, or PROGRESS_UNKNOWN. */
void progress_draw(struct progress *progress, double done, uint64_t records);
/* Takes whatever bar there is off the screen. */
void progress_clear(void);
/* Prints a note in place of the bar. */
void progress_note(const char *message);
