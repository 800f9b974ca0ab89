"""Rows and batches in libyakjob, through programs that are linked against it."""

import os
import subprocess

from batches import pull_rows
from harness import EXAMPLES, PATIENCE
from test_libyakjob import link

PROGRAM = r"""
#include <stdio.h>
#include <stdlib.h>
#include <yakjob/client.h>

#define OK(call) if ((call) != YAKJOB_OK) exit((puts(yakjob_error(client)), 1))
#define ROW(...) (struct yakjob_row){(struct yakjob_cell[]){__VA_ARGS__}, \
    sizeof((struct yakjob_cell[]){__VA_ARGS__}) / sizeof(struct yakjob_cell)}

static struct yakjob_client *client;

static void print(const struct yakjob_row *row)
{
    for (size_t i = 0; i < row->count; i++) {
        const struct yakjob_cell *cell = &row->cells[i];
        printf("%s:%d:%s ", cell->name, (int)cell->kind, (const char *)cell->text.data);
    }
    puts(".");
}

int main(void)
{
    client = yakjob_client_new(NULL);
    uint32_t table = 1;
    OK(yakjob_create_table(client, NULL, "id i64 key, b bytes, j json, on bool, d decimal(4,2)",
                           &table));
    struct yakjob_row rows[] = {
        ROW(yakjob_cell_text("id", "1"), {"b", YAKJOB_BYTES, .text = {"\\", 1}},
            {"j", YAKJOB_JSON, .text = yakjob_text("[1]")}, {"on", YAKJOB_BOOL, .i64 = 1}),
        ROW(yakjob_cell_f64("d", 0.5), yakjob_cell_i64("id", 2)),
        ROW(yakjob_cell_i64("id", 3)),
    };
    OK(yakjob_upsert(client, table, rows, 3, YAKJOB_WRITE_FULLSYNC));
    OK(yakjob_delete_rows(client, table, &rows[2], 1, 0));
    struct yakjob_row row;
    for (int64_t id = 3; id > 0; id--) {
        OK(yakjob_get_row(client, table, &ROW(yakjob_cell_i64(NULL, id)), &row));
        print(&row);
    }
    printf("%d %d\n", (int)yakjob_row_find(&row, "id")->i64, yakjob_row_find(&row, "x") == NULL);
    OK(yakjob_upsert(client, table, &row, 1, 0));
    yakjob_upsert(client, table, &ROW(yakjob_cell_text("id", "x")), 1, 0);
    printf("%d %s\n", yakjob_error_code(client) == YAKJOB_ERROR_MISFIT, yakjob_error(client));

    int64_t ids[] = {9, 2};
    struct yakjob_array array = {.data = {ids, sizeof ids}};
    struct yakjob_batch keys = {"rows\ni64 last id", 2, 1, &array};
    const uint8_t *found;
    struct yakjob_batch batch;
    OK(yakjob_read_batch(client, table, &keys, &found, &batch));
    OK(yakjob_batch_row(client, &batch, 0, &row));
    printf("%d %d %d %d ", found[0], found[1], yakjob_batch_find(&batch, "d", "f64") == NULL,
           yakjob_batch_row(client, &batch, 1, &(struct yakjob_row){0}) == YAKJOB_FAILED);
    OK(yakjob_batch_row(client, &batch, 0, &row));
    print(&row);
    OK(yakjob_write_batches(client, table, &keys, 1, 0));

    uint64_t apid;
    OK(yakjob_start_push(client, table, NULL, 1, NULL, &apid));
    struct yakjob_stream *stream = yakjob_consume(client, apid);
    struct yakjob_bytes options[] = {yakjob_text("format"), yakjob_text("batch")};
    struct yakjob_load *load;
    OK(yakjob_load_start(client, 2, &(struct yakjob_list){options, 2}, &load));
    do {
        OK(yakjob_stream_next_batch(stream, &batch));
        OK(batch.count > 0 ? yakjob_load_add_batch(load, &batch) : yakjob_load_commit(load, &apid));
    } while (batch.count > 0);
    OK(yakjob_finish(client, apid, &(struct yakjob_job){0}));
    yakjob_load_close(load);
    yakjob_stream_close(stream);
    yakjob_client_free(client);
    return 0;
}
"""


def run(daemon, source, folder):
    environment = {**os.environ, "YAKJOB_SERVER": daemon.endpoint}
    program = link(source, folder / "program")
    return subprocess.check_output([program], text=True, env=environment, timeout=PATIENCE)


def test_the_example(daemon, tmp_path):
    printed = run(daemon, EXAMPLES / "orders.c", tmp_path)
    assert printed == "id: 7\nday: 2024-02-29\namount: 9.5\ntotal: 9.75\n"


def test_cells_and_batches(daemon, client, tmp_path):
    (tmp_path / "program.c").write_text(PROGRAM)
    second = "id:5:2 b:0: j:0: on:0: d:1:0.50 ."
    assert run(daemon, tmp_path / "program.c", tmp_path).splitlines() == [
        ".",
        second,
        "id:5:1 b:2:\\ j:3:[1] on:4:true d:0: .",
        "1 1",
        '1 row 1: column "id" is i64, and "x" is not an integer',
        f"0 1 1 1 {second}",
    ]
    rows = [(1, b"\\", "[1]", True, None), (2, None, None, None, 50), (9, *[None] * 4)]
    assert pull_rows(client, 1)[1] == rows
    assert pull_rows(client, 2) == pull_rows(client, 1)


ALTER = r"""
#include <stdio.h>
#include <yakjob/client.h>

static void alter(struct yakjob_client *client, const char *const *words, size_t count)
{
    struct yakjob_bytes changes[8];
    for (size_t i = 0; i < count; i++) {
        changes[i] = yakjob_text(words[i]);
    }
    uint64_t apid;
    int ok = yakjob_start_alter(client, 1, &(struct yakjob_list){changes, count}, &apid) ==
                 YAKJOB_OK && yakjob_finish(client, apid, &(struct yakjob_job){0}) == YAKJOB_OK;
    puts(ok ? "altered" : yakjob_error_code(client) == YAKJOB_ERROR_MISFIT ? "misfit" : "other");
}

int main(void)
{
    struct yakjob_client *client = yakjob_client_new(NULL);
    alter(client, (const char *[]){"drop", "n", "type", "note i64"}, 4);
    alter(client, (const char *[]){"add", "x f64", "drop", "note", "rename", "n=total", "type",
                                   "id i64"}, 8);
    yakjob_client_free(client);
    return 0;
}
"""


def test_an_alter(daemon, db, tmp_path):
    table = db.table(1).create("id text key, note text, n i64")
    table.upsert([{"id": "10", "note": "a", "n": 1}, {"id": "9", "n": 2}])
    (tmp_path / "alter.c").write_text(ALTER)
    assert run(daemon, tmp_path / "alter.c", tmp_path) == "misfit\naltered\n"
    rows = [{"id": 9, "total": 2, "x": None}, {"id": 10, "total": 1, "x": None}]
    assert list(table.rows()) == rows
