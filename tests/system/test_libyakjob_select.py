"""The options `select` and `where` in libyakjob."""

from batches import batch, load_batches
from test_libyakjob_rows import run

PROGRAM = r"""
#include <stdio.h>
#include <yakjob/client.h>

static void pull(struct yakjob_client *client, const char *select, const char *where)
{
    struct yakjob_bytes options[] = {yakjob_text("select"), yakjob_text(select),
                                     yakjob_text("where"), yakjob_text(where)};
    struct yakjob_stream *stream;
    struct yakjob_batch batch;
    enum yakjob_result result =
        yakjob_pull(client, 1, NULL, 2, &(struct yakjob_list){options, 4}, &stream);
    while (result == YAKJOB_OK &&
           (result = yakjob_stream_next_batch(stream, &batch)) == YAKJOB_OK &&
           batch.count + batch.rows > 0) {
        printf("%zux%zu ", batch.rows, batch.count);
    }
    puts(result == YAKJOB_OK ? "end" : yakjob_error(client));
    yakjob_stream_close(stream);
}

int main(void)
{
    struct yakjob_client *client = yakjob_client_new(NULL);
    pull(client, "t", "n = 1");
    pull(client, "t,n", "n > 9");
    pull(client, "", "n = 0");
    pull(client, "", "n > 9");
    pull(client, "t", "m = 1");
    yakjob_client_free(client);
}
"""


def test_batches_of_some_columns_and_rows(daemon, client, tmp_path):
    load_batches(client, 1, batch("n i64; t text", [(0, "a"), (1, "b")]))
    (tmp_path / "program.c").write_text(PROGRAM)
    assert run(daemon, tmp_path / "program.c", tmp_path).splitlines() == [
        "1x1 end",
        "0x2 end",
        "1x0 end",
        "end",
        'where: there is no column "m"; the columns are n, t',
    ]
