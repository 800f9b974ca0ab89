/* Results on standard output, for people or as JSON. */
#pragma once

#include "api/cli/common/cli.h"
#include "api/common/base/amount.h"

/*
 * Names and values in turn: aligned lines, or one JSON object in which numbers are numbers.
 * Columns, parameters, options and warnings get a line each, or an array or object.
 */
void print_fields(const struct cli *cli, const struct yakjob_list *fields);
/* A bare value, or with --json an object with one member. */
__attribute__((format(printf, 3, 4))) void print_result(const struct cli *cli, const char *name,
                                                        const char *format, ...);
/* Prints the buffer and frees it. */
void print_buffer(struct buffer *text);
