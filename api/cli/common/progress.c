#include "api/cli/common/progress.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "api/cli/common/print.h"
#include "api/common/base/clock.h"

enum {
    REDRAW_MS = 100,
    BAR_WIDTH = 24
};

static bool is_on_screen;

struct progress progress_start(const struct cli *cli, const char *label)
{
    int64_t now = clock_now_ms();
    return (struct progress){label, cli->option[OPT_QUIET] == NULL && isatty(STDERR_FILENO), now,
                             now};
}

bool progress_is_due(const struct progress *progress)
{
    return progress->enabled && clock_now_ms() - progress->drawn_ms >= REDRAW_MS;
}

void progress_draw(struct progress *progress, double done, uint64_t records)
{
    progress->drawn_ms = clock_now_ms();
    double elapsed_ms = (double)MAX(progress->drawn_ms - progress->start_ms, 1);
    struct buffer line = {0};
    buffer_printf(&line, "%s ", progress->label);
    if (done >= 0) {
        done = MIN(done, 1);
        buffer_append_byte(&line, '[');
        for (int i = 0; i < BAR_WIDTH; i++) {
            buffer_append_byte(&line, i < done * BAR_WIDTH ? '#' : '.');
        }
        buffer_printf(&line, "] %3d%%  ", (int)(done * 100));
    }
    buffer_printf(&line, "%s records  %s/s", amount_of((double)records).text,
                  amount_of((double)records * 1000 / elapsed_ms).text);
    if (done > 0) {
        buffer_printf(&line, "  %s left",
                      amount_of_time((int64_t)(elapsed_ms * (1 - done) / done)).text);
    }
    struct winsize screen;
    bool is_sized = ioctl(STDERR_FILENO, TIOCGWINSZ, &screen) == 0 && screen.ws_col > 0;
    fprintf(stderr, "\r%.*s\x1b[K", is_sized ? screen.ws_col - 1 : 79, buffer_text(&line));
    buffer_fini(&line);
    is_on_screen = true;
}

void progress_clear(void)
{
    if (is_on_screen) {
        fputs("\r\x1b[K", stderr);
        is_on_screen = false;
    }
}

void progress_note(const char *message)
{
    progress_clear();
    fprintf(stderr, "yakjob: note: %s\n", message);
}
