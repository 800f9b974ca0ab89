#include "api/common/transport/keys.h"

#include <stdio.h>
#include <sys/stat.h>
#include <zmq.h>

#include "api/common/base/text.h"

bool key_parse(struct slice text, struct key *key)
{
    *key = (struct key){0};
    if (text.len != KEY_TEXT_LEN) {
        return false;
    }
    memcpy(key->text, text.data, text.len);
    uint8_t bytes[32];
    bool printable = true;
    for (size_t i = 0; i < text.len; i++) {
        printable &= text.data[i] > ' ' && text.data[i] <= '~';
    }
    return printable && zmq_z85_decode(bytes, key->text) != NULL;
}

static bool read_file(const char *path, struct key *key, mode_t *mode, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        return fail_errno(error, ERROR_GENERAL, "cannot open the key file %s", path);
    }
    char text[128];
    size_t len = fread(text, 1, sizeof text, file);
    struct stat status;
    *mode = fstat(fileno(file), &status) == 0 ? status.st_mode : 0;
    fclose(file);
    return key_parse(text_trim(text_without_bom(slice_of(text, len))), key) ||
           fail(error, "%s does not hold a key; make one with `yakjob keygen`", path);
}

bool key_read_public(const char *source, struct key *key, struct error *error)
{
    struct stat status;
    return (stat(source, &status) != 0 && key_parse(slice_of_text(source), key)) ||
           read_file(source, key, &status.st_mode, error);
}

bool key_read_secret(const char *path, struct key *secret, struct key *public_key,
                     struct error *error)
{
    mode_t mode;
    if (!read_file(path, secret, &mode, error)) {
        return false;
    }
    if (mode & S_IRWXO) {
        return fail(error, "anyone can read %s; if it is a secret key, chmod it to 600", path);
    }
    *public_key = (struct key){0};
    return zmq_curve_public(public_key->text, secret->text) == 0 ||
           fail(error, "this libzmq was built without CURVE");
}
