/* The gateway's command line. */
#pragma once

#include <stdio.h>

#include "api/gateway/protocols.h"

/* Borrows the arguments. Text that was not given is NULL. */
struct flags {
    struct settings settings;
    const char *addresses[PROTOCOLS];
    const char *server;
    const char *key_file;
    const char *server_key;
    const char *allow_group;
    const char *prefix;
    const char *scalephant_layout;
    const char *log_level;
    bool insecure;
    bool help;
    bool version;
};

bool flags_parse(struct flags *flags, int count, char **arguments, struct error *error);
void flags_print_help(FILE *out);
