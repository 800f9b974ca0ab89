/*
 * cells upsert|get TABLE: writes the rows on standard input, or prints the rows with those keys.
 * A row is a line of cells, each NAME:KIND:HEX.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <yakjob/client.h>

enum {
    MAX_CELLS = 32
};

/* The cell points into the word, whose digits become its bytes. */
static struct yakjob_cell parse(char *word)
{
    char *colon = word + strcspn(word, ":");
    *colon = 0;
    struct yakjob_cell cell = {.name = word, .kind = (enum yakjob_kind)(colon[1] - '0')};
    word = colon + 3;
    size_t size = strlen(word) / 2;
    for (size_t i = 0; i < size; i++) {
        word[i] = (char)strtol((char[]){word[2 * i], word[2 * i + 1], 0}, NULL, 16);
    }
    word[size] = 0;
    if (cell.kind == YAKJOB_F64) {
        cell.f64 = strtod(word, NULL);
    } else if (cell.kind == YAKJOB_I64 || cell.kind == YAKJOB_BOOL) {
        cell.i64 = strtoll(word, NULL, 10);
    } else {
        cell.text = (struct yakjob_bytes){word, size};
    }
    return cell;
}

static void print(const struct yakjob_cell *cell)
{
    char number[32] = "";
    if (cell->kind == YAKJOB_F64) {
        snprintf(number, sizeof number, "%.17g", cell->f64);
    } else if (cell->kind == YAKJOB_I64 || cell->kind == YAKJOB_BOOL) {
        snprintf(number, sizeof number, "%" PRId64, cell->i64);
    }
    struct yakjob_bytes text = *number ? yakjob_text(number) : cell->text;
    printf("%s:%d:", cell->name, (int)cell->kind);
    for (size_t i = 0; i < text.len; i++) {
        printf("%02x", ((const unsigned char *)text.data)[i]);
    }
    putchar(' ');
}

int main(int argc, char **argv)
{
    struct yakjob_client *client = yakjob_client_new(NULL);
    uint32_t table;
    bool ok = argc == 3 && yakjob_find_table(client, argv[2], &table) == YAKJOB_OK;
    static char line[1 << 16];
    while (ok && fgets(line, sizeof line, stdin)) {
        struct yakjob_cell cells[MAX_CELLS];
        struct yakjob_row row = {cells, 0}, found = {0};
        for (char *word = strtok(line, " \n"); word; word = strtok(NULL, " \n")) {
            cells[row.count++] = parse(word);
        }
        ok = (strcmp(argv[1], "get") == 0 ? yakjob_get_row(client, table, &row, &found)
                                          : yakjob_upsert(client, table, &row, 1, 0)) == YAKJOB_OK;
        for (size_t i = 0; ok && i < found.count; i++) {
            print(&found.cells[i]);
        }
        putchar('\n');
    }
    if (!ok) {
        fprintf(stderr, "%s\n", yakjob_error(client));
    }
    yakjob_client_free(client);
    return !ok;
}
