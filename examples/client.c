/*
 * libyakjob from end to end: loads two lines into the table example.lines, runs a mapper into
 * example.counts, and prints the counts.
 *
 *   cc client.c $(pkg-config --cflags --libs yakjob) -o client && ./client wordcount.c
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <yakjob/client.h>

#define LINES "example.lines"
#define COUNTS "example.counts"

static struct yakjob_client *client;

static void check(enum yakjob_result result)
{
    if (result != YAKJOB_OK) {
        fprintf(stderr, "%s\n", yakjob_error(client));
        exit(1);
    }
}

static uint32_t reserve(const char *name)
{
    uint32_t table;
    bool is_new;
    check(yakjob_reserve_table(client, name, &table, &is_new));
    return table;
}

static void load_lines(uint32_t lines)
{
    struct yakjob_bytes options[] = {yakjob_text("mode"), yakjob_text("replace"),
                                     yakjob_text("target-name"), yakjob_text(LINES)};
    struct yakjob_load *load;
    check(yakjob_load_start(client, lines, &(struct yakjob_list){options, 4}, &load));
    check(yakjob_load_add(load, yakjob_text("1"), yakjob_text("to be or not to be")));
    check(yakjob_load_add(load, yakjob_text("2"), yakjob_text("that is the question")));
    uint64_t apid;
    check(yakjob_load_commit(load, &apid));
    yakjob_load_close(load);
    struct yakjob_job job;
    check(yakjob_finish(client, apid, &job));
}

static void run_mapper(const char *path, uint32_t lines, uint32_t counts)
{
    struct yakjob_bytes code;
    check(yakjob_compile(client, path, NULL, &code));
    struct yakjob_bytes parameters[] = {yakjob_text("yak.mode"), yakjob_text("replace"),
                                        yakjob_text("yak.target-name"), yakjob_text(COUNTS)};
    uint64_t apid;
    check(yakjob_start_map(client, code, lines, counts, 0, &(struct yakjob_list){parameters, 4},
                           &apid));
    struct yakjob_job job;
    check(yakjob_finish(client, apid, &job));
    printf("%s words\n", yakjob_list_find(&job.statistics, "records_out"));
}

static void print_counts(uint32_t counts)
{
    struct yakjob_stream *stream;
    check(yakjob_pull(client, counts, NULL, 0, NULL, &stream));
    struct yakjob_chunk chunk;
    do {
        check(yakjob_stream_next(stream, &chunk));
        for (size_t i = 0; i < chunk.count; i++) {
            struct yakjob_bytes word = yakjob_chunk_key(&chunk, i);
            struct yakjob_bytes value = yakjob_chunk_value(&chunk, i);
            int64_t count = 0;
            memcpy(&count, value.data, value.len == sizeof count ? sizeof count : 0);
            printf("%.*s %" PRId64 "\n", (int)word.len, (const char *)word.data, count);
        }
    } while (chunk.count > 0);
    yakjob_stream_close(stream);
}

int main(int count, char **arguments)
{
    if (count != 2) {
        fprintf(stderr, "usage: client MAPPER\n");
        return 2;
    }
    client = yakjob_client_new(NULL);
    uint32_t lines = reserve(LINES);
    uint32_t counts = reserve(COUNTS);
    load_lines(lines);
    run_mapper(arguments[1], lines, counts);
    print_counts(counts);
    yakjob_client_free(client);
    return 0;
}
