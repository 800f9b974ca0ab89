/* Turns a mapper's source into bitcode with the compilers on this machine. */
#include <errno.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/client/call.h"
#include "api/system/files.h"

/* The header goes with the library, so a mapper compiles wherever the library is. */
__asm__(".pushsection .rodata\n"
        ".hidden mapper_header\n"
        "mapper_header: .incbin \"" MAPPER_HEADER_PATH "\"\n"
        ".byte 0\n"
        ".popsection");
extern const char mapper_header[] __attribute__((visibility("hidden")));

enum {
    OLDEST_CLANG = 14,
    NEWEST_CLANG = 22,
    MAX_ARGUMENTS = 256
};

enum language {
    BITCODE,
    C,
    CXX,
    RUST
};

static enum language language_of(const char *path)
{
    static const struct {
        const char *ending;
        enum language language;
    } endings[] = {{".c", C}, {".cpp", CXX}, {".cc", CXX}, {".cxx", CXX}, {".rs", RUST}};
    const char *ending = strrchr(path, '.');
    for (size_t i = 0; ending != NULL && i < COUNT_OF(endings); i++) {
        if (strcasecmp(ending, endings[i].ending) == 0) {
            return endings[i].language;
        }
    }
    return BITCODE;
}

static bool read_code(struct yakjob_client *client, const char *path)
{
    client->code.len = 0;
    return files_read(path, &client->code, &client->settings.error);
}

static bool write_header(const char *scratch, struct error *error)
{
    char *folder = memory_format("%s/yakjob", scratch);
    char *path = memory_format("%s/mapper.h", folder);
    bool ok = files_make_folder(folder, error) &&
              files_replace(path, slice_of_text(mapper_header), error);
    free(path);
    free(folder);
    return ok;
}

/* The exit status, or -1 if there is no such program. */
static int run(char *const arguments[])
{
    pid_t pid;
    if (posix_spawnp(&pid, arguments[0], NULL, NULL, arguments, environ) != 0) {
        return -1;
    }
    int status = 1;
    while (waitpid(pid, &status, 0) < 0 && errno == EINTR) {
    }
    return status;
}

/* The server cannot read bitcode from an LLVM newer than its own. */
static int server_llvm(struct yakjob_client *client)
{
    const char *software;
    uint64_t features;
    const char *mention =
        client->link.was_connected && yakjob_server_info(client, &software, &features) == YAKJOB_OK
            ? strstr(software, "LLVM ")
            : NULL;
    return mention != NULL ? (int)strtol(mention + 5, NULL, 10) : NEWEST_CLANG;
}

/* Fills in arguments[0]: $YAKJOB_CLANG, else the newest clang that the server can follow. */
static int run_clang(char **arguments, int newest)
{
    const char *chosen = getenv("YAKJOB_CLANG");
    int status = -1;
    for (int version = newest; chosen == NULL && status < 0 && version >= OLDEST_CLANG; version--) {
        arguments[0] = memory_format("clang-%d", version);
        status = run(arguments);
        free(arguments[0]);
    }
    arguments[0] = (char *)(chosen != NULL ? chosen : "clang");
    return status >= 0 ? status : run(arguments);
}

static size_t append(char **arguments, size_t count, const char *const *more)
{
    for (; more != NULL && *more != NULL && count < MAX_ARGUMENTS - 4; more++) {
        arguments[count++] = (char *)*more;
    }
    return count;
}

static bool compile_in(struct yakjob_client *client, const char *scratch, const char *path,
                       const char *const *flags)
{
    enum language language = language_of(path);
    const char *const for_clang[] = {"clang",
                                     "-x",
                                     language == C ? "c" : "c++",
                                     "-O2",
                                     "-gline-tables-only",
                                     "-fPIC",
                                     "-c",
                                     "-emit-llvm",
                                     "-I",
                                     scratch,
                                     "-Werror=implicit-function-declaration",
                                     NULL};
    /* Only if it also links does rustc put the standard library into the bitcode. */
    const char *const for_rustc[] = {
        "rustc",         "--edition=2021",         "--crate-name=mapper", "-O", "-Clto",
        "-Cpanic=abort", "--crate-type=staticlib", "--emit=llvm-bc,link", NULL};
    char *arguments[MAX_ARGUMENTS] = {0};
    size_t count =
        append(arguments, append(arguments, 0, language == RUST ? for_rustc : for_clang), flags);
    char *output = memory_format("%s/mapper.bc", scratch);
    /* A compiler takes a name that starts with '-' or '@' for an option. */
    char *input = memory_format("%s%s", path[0] == '-' || path[0] == '@' ? "./" : "", path);
    arguments[count++] = language == RUST ? "--out-dir" : "-o";
    arguments[count++] = language == RUST ? (char *)scratch : output;
    arguments[count] = input;

    struct error *error = &client->settings.error;
    int status = language == RUST ? run(arguments) : run_clang(arguments, server_llvm(client));
    bool ok = status == 0  ? read_code(client, output)
              : status > 0 ? fail(error, "%s does not compile", path)
                           : fail(error, "cannot compile %s: install %s, or send bitcode", path,
                                  arguments[0]);
    free(input);
    free(output);
    return ok;
}

static bool compile(struct yakjob_client *client, const char *path, const char *const *flags)
{
    struct error *error = &client->settings.error;
    const char *temporary = getenv("TMPDIR");
    char *scratch =
        memory_format("%s/yakjob-XXXXXX", temporary && *temporary ? temporary : P_tmpdir);
    bool ok =
        mkdtemp(scratch) != NULL || fail_errno(error, ERROR_GENERAL, "cannot create %s", scratch);
    if (ok) {
        ok = write_header(scratch, error) && compile_in(client, scratch, path, flags);
        struct error ignored;
        files_remove(scratch, &ignored);
    }
    free(scratch);
    return ok;
}

enum yakjob_result yakjob_compile(struct yakjob_client *client, const char *path,
                                  const char *const *flags, struct yakjob_bytes *code)
{
    bool ok =
        read_code(client, path) && (language_of(path) == BITCODE || compile(client, path, flags));
    *code = bytes_of_slice(buffer_slice(&client->code));
    return ok ? YAKJOB_OK : YAKJOB_FAILED;
}
