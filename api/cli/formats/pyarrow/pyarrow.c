/* serve.py is the other end, and describes the messages. */
#include "api/cli/formats/pyarrow/pyarrow.h"

#include <errno.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/common/base/text.h"

/* With -c, Python looks for modules in the current folder, which may be anybody's data. */
__asm__(".pushsection .rodata\n"
        "serve_script: .ascii \"import os, sys\\n\"\n"
        ".ascii \"sys.path[:] = [at for at in sys.path if at not in ('', os.getcwd())]\\n\"\n"
        ".incbin \"" SERVE_SCRIPT_PATH "\"\n"
        ".byte 0\n"
        "batching_module: .incbin \"" BATCHING_MODULE_PATH "\"\n"
        ".byte 0\n"
        ".popsection");
extern char serve_script[] __attribute__((visibility("hidden")));
extern char batching_module[] __attribute__((visibility("hidden")));

enum {
    /* A signal that comes just before a wait does not end it, so no wait is longer than this. */
    LONGEST_WAIT_US = 100000,
    LAST_WORDS_BYTES = 800
};

struct pyarrow {
    /* 0 once it has been waited for. */
    pid_t pid;
    int socket;
    /* A file that has all that it prints. */
    int printed;
    const volatile sig_atomic_t *interrupt;
    /* Of the current batch. */
    struct buffer sizes;
    struct buffer bytes;
    struct slice *frames;
    struct schema columns;
};

static int spawn(struct pyarrow *reader, int socket)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket, STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, reader->printed, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, reader->printed, STDERR_FILENO);
    char *arguments[] = {"python3", "-c", serve_script, batching_module, NULL};
    int code = posix_spawnp(&reader->pid, arguments[0], &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return code;
}

struct pyarrow *pyarrow_new(struct error *error)
{
    struct pyarrow *reader = memory_new(1, sizeof *reader);
    int ends[2] = {-1, -1};
    reader->printed = memfd_create("printed", MFD_CLOEXEC);
    bool ok =
        reader->printed >= 0 && socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0 &&
        setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_usec = LONGEST_WAIT_US},
                   sizeof(struct timeval)) == 0;
    reader->socket = ends[0];
    int code = ok ? spawn(reader, ends[1]) : errno;
    close(ends[1]);
    if (code == 0) {
        return reader;
    }
    error_set(error, ERROR_GENERAL,
              "cannot run python3 (%s); Parquet and Arrow need it, with `pip install pyarrow`",
              strerror(code));
    pyarrow_free(reader);
    return NULL;
}

/* Gives its status. One that is ending by itself keeps its own. */
static int stop(struct pyarrow *reader, bool kills)
{
    int status = 0;
    if (reader->pid > 0 && kills) {
        kill(reader->pid, SIGKILL);
    }
    while (reader->pid > 0 && waitpid(reader->pid, &status, 0) < 0 && errno == EINTR) {
    }
    reader->pid = 0;
    return status;
}

void pyarrow_free(struct pyarrow *reader)
{
    if (reader == NULL) {
        return;
    }
    stop(reader, true);
    close(reader->socket);
    close(reader->printed);
    buffer_fini(&reader->sizes);
    buffer_fini(&reader->bytes);
    free(reader->frames);
    schema_fini(&reader->columns);
    free(reader);
}

/* It has closed its socket. The cause is the last line that it printed. */
static bool refuse(struct pyarrow *reader, struct error *error)
{
    int status = stop(reader, false);
    char tail[LAST_WORDS_BYTES];
    off_t size = lseek(reader->printed, 0, SEEK_END);
    ssize_t len = pread(reader->printed, tail, sizeof tail, MAX(size - (off_t)sizeof tail, 0));
    struct slice words = text_trim(slice_of(tail, (size_t)MAX(len, 0)));
    const char *line = memrchr(words.data, '\n', words.len);
    words = slice_after(words, line != NULL ? (size_t)(line + 1 - words.data) : 0);
    if (WIFSIGNALED(status) || words.len == 0) {
        return fail(error, "python3 ended while it read it: %s",
                    WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it gave no cause");
    }
    return fail(error, "%s", text_show_line(words).text);
}

bool pyarrow_open(struct pyarrow *reader, struct input *input, struct buffer *start,
                  bool wants_rows, struct error *error)
{
    reader->interrupt = input->interrupt;
    int file = input_open_whole(input, start, error);
    if (file < 0) {
        return false;
    }
    union {
        struct cmsghdr header;
        char bytes[CMSG_SPACE(sizeof file)];
    } control = {.bytes = {0}};
    control.header.cmsg_len = CMSG_LEN(sizeof file);
    control.header.cmsg_level = SOL_SOCKET;
    control.header.cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(&control.header), &file, sizeof file);
    struct msghdr message = {.msg_iov = &(struct iovec){wants_rows ? "r" : "c", 1},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    bool ok = sendmsg(reader->socket, &message, MSG_NOSIGNAL) >= 0 ||
              (errno == EPIPE ? refuse(reader, error)
                              : fail_errno(error, ERROR_GENERAL, "cannot pass it to python3"));
    close(file);
    return ok;
}

/* Replaces the content of `out`. */
static bool receive(struct pyarrow *reader, struct buffer *out, size_t len, struct error *error)
{
    out->len = 0;
    char *at = buffer_extend(out, len);
    while (len > 0) {
        if (reader->interrupt != NULL && *reader->interrupt) {
            return fail(error, "interrupted");
        }
        ssize_t count = read(reader->socket, at, len);
        if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR)) {
            return refuse(reader, error);
        }
        at += MAX(count, 0);
        len -= (size_t)MAX(count, 0);
    }
    return true;
}

bool pyarrow_next(struct pyarrow *reader, struct row_batch *batch, struct error *error)
{
    *batch = (struct row_batch){0};
    struct buffer *sizes = &reader->sizes;
    if (!receive(reader, sizes, sizeof(uint32_t), error)) {
        return false;
    }
    size_t count = load_u32(sizes->data);
    if (count == 0 || !receive(reader, sizes, count * sizeof(uint32_t), error)) {
        return count == 0;
    }
    reader->frames = memory_resize(reader->frames, count * sizeof *reader->frames);
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        total += reader->frames[i].len = load_u32(sizes->data + i * sizeof(uint32_t));
    }
    if (!receive(reader, &reader->bytes, total, error)) {
        return false;
    }
    const char *at = reader->bytes.data;
    for (size_t i = 0; i < count; at += reader->frames[i++].len) {
        reader->frames[i].data = at;
    }
    const struct slice *frames = reader->frames;
    schema_fini(&reader->columns);
    return row_batch_parse(batch, &reader->columns, &frames, &count, error);
}
