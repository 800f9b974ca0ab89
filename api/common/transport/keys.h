/* CURVE keys. A key file is one line of Z85: the secret key, or the public one in FILE.pub. */
#pragma once

#include "api/common/base/error.h"
#include "api/common/base/slice.h"

enum {
    KEY_TEXT_LEN = 40
};

struct key {
    char text[KEY_TEXT_LEN + 1];
};

bool key_parse(struct slice text, struct key *key);
/* `source` is the key itself, or a file that holds it. */
bool key_read_public(const char *source, struct key *key, struct error *error);
/* Refuses a file that other users can read. */
bool key_read_secret(const char *path, struct key *secret, struct key *public_key,
                     struct error *error);
