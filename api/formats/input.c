#include "api/formats/input.h"

#define READ_BYTES (256 * KIB)

void input_init(struct input *input, FILE *file)
{
    *input = (struct input){.file = file};
}

void input_fini(struct input *input)
{
    codec_free(input->codec);
    buffer_fini(&input->raw);
}

static bool read_raw(struct input *input, struct error *error)
{
    input->raw.len = 0;
    char *data = buffer_extend(&input->raw, READ_BYTES);
    input->unused = slice_of(data, fread(data, 1, READ_BYTES, input->file));
    input->consumed += input->unused.len;
    if (input->codec == NULL) {
        input->kind = codec_of_content(input->unused);
        input->codec = codec_new(input->kind, false);
    }
    return !ferror(input->file) || fail_errno(error, ERROR_GENERAL, "cannot read it");
}

bool input_fill(struct input *input, struct buffer *out, size_t wanted, struct error *error)
{
    while (out->len < wanted && !input->ended) {
        bool needs_more = input->codec == NULL || (input->unused.len == 0 && !feof(input->file));
        if (needs_more && !read_raw(input, error)) {
            return false;
        }
        bool last = feof(input->file);
        enum codec_step step = codec_run(input->codec, &input->unused, last, out);
        if (step == CODEC_DAMAGED) {
            return fail(error, "its %s data is damaged or cut short", codec_name(input->kind));
        }
        input->ended = step == CODEC_AT_END && last && input->unused.len == 0;
    }
    return true;
}
