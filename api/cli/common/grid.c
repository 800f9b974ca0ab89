#include "api/cli/common/grid.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "api/cli/common/print.h"
#include "api/common/base/text.h"

void grid_add(struct grid *grid, const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    slice_list_add(&grid->cells, slice_of_text(text_show_line(slice_of_text(text)).text));
}

void grid_add_date(struct grid *grid, const char *milliseconds)
{
    char date[32] = "-";
    struct tm parts;
    if (milliseconds != NULL &&
        localtime_r(&(time_t){strtoll(milliseconds, NULL, 10) / 1000}, &parts) != NULL) {
        strftime(date, sizeof date, "%F %R", &parts);
    }
    grid_add(grid, "%s", date);
}

/* The headings count as the first cells. */
static struct slice cell_at(const struct grid *grid, size_t index)
{
    return index < grid->count ? slice_of_text(grid->columns[index].heading)
                               : grid->cells.items[index - grid->count];
}

void grid_print(const struct grid *grid)
{
    size_t total = grid->count + grid->cells.count;
    int *widths = memory_new(grid->count, sizeof *widths);
    for (size_t i = 0; i < total; i++) {
        size_t column = i % grid->count;
        int width = (int)export_width(cell_at(grid, i));
        widths[column] = MAX(widths[column], MAX(width, abs(grid->columns[column].width)));
    }
    struct buffer out = {0};
    for (size_t i = 0; i < total; i++) {
        size_t column = i % grid->count;
        int padding = widths[column] - (int)export_width(cell_at(grid, i));
        int before = grid->columns[column].width > 0 ? padding : 0;
        buffer_printf(&out, "%*s%s%*s  ", before, "", cell_at(grid, i).data, padding - before, "");
        if (column + 1 == grid->count) {
            while (out.len > 0 && out.data[out.len - 1] == ' ') {
                out.len--;
            }
            buffer_append_byte(&out, '\n');
        }
    }
    print_buffer(&out);
    free(widths);
}

void grid_fini(struct grid *grid)
{
    slice_list_fini(&grid->cells);
}
