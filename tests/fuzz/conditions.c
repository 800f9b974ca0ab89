/* The frames are a `where` or a `select`, and a text for each cell of a row that can read it. */
#include "api/common/records/condition.h"
#include "api/common/records/projection.h"
#include "tests/fuzz/fuzz.h"

#define COLUMNS                                                                                    \
    "rows\ntext last c0\nbytes last c1\nbool last c2\ni64 last c3\nf64 last c4\n"                  \
    "decimal(9,2) last c5\ndate last c6\ntime(ns) last c7\nlocaltime(s) last c8\n"                 \
    "duration last c9\njson last c10"

static void judge(const struct condition *condition, struct slice text)
{
    const struct schema *schema = condition->schema;
    struct cell *cells = memory_new(schema->count, sizeof *cells);
    struct arena room = {0};
    for (size_t i = 0; i < schema->count; i++) {
        if (!cell_read(&cells[i], &schema->columns[i], text, &room)) {
            cells[i] = cell_null(&schema->columns[i]);
        }
    }
    bool holds;
    struct error error;
    require(condition_judge(condition, cells, &holds, &error));
    arena_fini(&room);
    free(cells);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice frames[MAX_FRAMES] = {0};
    size_t count = frames_split(slice_of(data, size), frames);
    struct schema schema = {0};
    struct error error;
    require(schema_parse(&schema, slice_of_text(COLUMNS), &error));
    struct condition condition;
    if (condition_parse(&condition, &schema, frames[0], &error)) {
        require(condition.nodes[0].size == condition.count);
        judge(&condition, frames[1]);
    }
    condition_fini(&condition);
    struct projection projection;
    projection_init(&projection, &schema, frames[0], &error);
    projection_fini(&projection);
    schema_fini(&schema);
    frames_free(frames, count);
    return 0;
}
