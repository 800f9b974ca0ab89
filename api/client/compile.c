/* Turns a mapper's source into bitcode with the compilers on this machine. */
#include <errno.h>
#include <regex.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/client/call.h"
#include "api/common/base/files.h"

/* These go with the library, so a mapper compiles wherever the library is. */
__asm__(".pushsection .rodata\n"
        ".hidden mapper_header\n"
        "mapper_header: .incbin \"" MAPPER_HEADER_PATH "\"\n"
        ".byte 0\n"
        ".hidden fields_header\n"
        "fields_header: .incbin \"" FIELDS_HEADER_PATH "\"\n"
        ".byte 0\n"
        ".hidden rust_module\n"
        "rust_module: .incbin \"" RUST_MODULE_PATH "\"\n"
        ".byte 0\n"
        ".popsection");
extern const char mapper_header[] __attribute__((visibility("hidden")));
extern const char fields_header[] __attribute__((visibility("hidden")));
extern const char rust_module[] __attribute__((visibility("hidden")));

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

static bool write_header(const char *scratch, const char *name, const char *text,
                         struct error *error)
{
    char *folder = memory_format("%s/yakjob", scratch);
    char *path = memory_format("%s/%s", folder, name);
    bool ok = files_make_folder(folder, error) && files_replace(path, slice_of_text(text), error);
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

/* Ends a command with its output and its input. */
static void append_files(char **arguments, size_t count, const char *option, const char *output,
                         const char *input)
{
    arguments[count++] = (char *)option;
    arguments[count++] = (char *)output;
    arguments[count] = (char *)input;
}

static bool check_status(int status, const char *compiler, const char *path, struct error *error)
{
    return status == 0 ||
           (status > 0
                ? fail(error, "%s does not compile", path)
                : fail(error, "cannot compile %s: install %s, or send bitcode", path, compiler));
}

/* One compilation. Its result is `output`, which is mapper.bc in `scratch`. */
struct build {
    struct yakjob_client *client;
    const char *scratch;
    const char *path;
    /* The path, in a form that a compiler does not take for an option. */
    const char *input;
    const char *output;
    const char *const *flags;
    /* Keeps the random name of `scratch` out of the bitcode, so the server knows that again. */
    const char *renaming;
};

static bool mentions(const struct build *build, const char *text)
{
    return slice_contains(buffer_slice(&build->client->code), slice_of_text(text));
}

static bool flags_mention(const struct build *build, const char *text)
{
    for (const char *const *flag = build->flags; flag != NULL && *flag != NULL; flag++) {
        if (strstr(*flag, text) != NULL) {
            return true;
        }
    }
    return false;
}

static bool compile_c(const struct build *build, struct error *error)
{
    const char *language = language_of(build->path) == C ? "c" : "c++";
    const char *const command[] = {"clang",
                                   "-x",
                                   language,
                                   "-O2",
                                   "-gline-tables-only",
                                   "-fPIC",
                                   "-c",
                                   "-emit-llvm",
                                   "-I",
                                   build->scratch,
                                   "-Werror=implicit-function-declaration",
                                   NULL};
    char *arguments[MAX_ARGUMENTS] = {0};
    size_t count = append(arguments, 0, command);
    /* The server has no libfmt to link with. */
    if (!mentions(build, "FMT_HEADER_ONLY") && !flags_mention(build, "FMT_HEADER_ONLY")) {
        arguments[count++] = "-DFMT_HEADER_ONLY=";
    }
    /* RapidJSON 1.1.0 has an invalid member that nothing uses, which clang 19 and later refuse. */
    if (mentions(build, "rapidjson/")) {
        arguments[count++] = "-fdelayed-template-parsing";
    }
    if (!write_header(build->scratch, "mapper.h", mapper_header, error) ||
        !write_header(build->scratch, "fields.h", fields_header, error)) {
        return false;
    }
    char *renaming = memory_format("-ffile-prefix-map=%s", build->renaming);
    arguments[count++] = renaming;
    count = append(arguments, count, build->flags);
    append_files(arguments, count, "-o", build->output, build->input);
    int status = run_clang(arguments, server_llvm(build->client));
    free(renaming);
    return check_status(status, arguments[0], build->path, error);
}

static bool compile_rust_module(const struct build *build, struct error *error)
{
    const char *const command[] = {"rustc",
                                   "--edition=2021",
                                   "-O",
                                   "-Cdebuginfo=1",
                                   "-Cpanic=abort",
                                   "--crate-type=rlib",
                                   "--remap-path-prefix",
                                   build->renaming,
                                   NULL};
    char *source = memory_format("%s/yakjob.rs", build->scratch);
    char *arguments[MAX_ARGUMENTS] = {0};
    append_files(arguments, append(arguments, 0, command), "--out-dir", build->scratch, source);
    bool ok = files_replace(source, slice_of_text(rust_module), error) &&
              check_status(run(arguments), "rustc", build->path, error);
    free(source);
    return ok;
}

/* Whether the source declares `mod yakjob`, other than in a line comment. */
static bool has_own_module(const struct build *build)
{
    regex_t declaration;
    if (regcomp(&declaration, "^(/?[^/])*\\bmod\\s+yakjob\\s*[{;]",
                REG_EXTENDED | REG_NEWLINE | REG_NOSUB) != 0) {
        memory_exhausted();
    }
    char *source = memory_copy(buffer_slice(&build->client->code));
    bool found = regexec(&declaration, source, 0, NULL, 0) == 0;
    free(source);
    regfree(&declaration);
    return found;
}

/* A mapper with a module of that name keeps it, since the crate would make the name ambiguous. */
static bool compile_rust(const struct build *build, struct error *error)
{
    /* Only if it also links does rustc put the standard library into the bitcode. */
    const char *const command[] = {"rustc",
                                   "--edition=2021",
                                   "--crate-name=mapper",
                                   "-O",
                                   "-Cdebuginfo=1",
                                   "-Clto",
                                   "-Cpanic=abort",
                                   "--crate-type=staticlib",
                                   "--emit=llvm-bc,link",
                                   NULL};
    const char *const with_module[] = {"--extern=yakjob", "-L", build->scratch, NULL};
    bool offers_module = !has_own_module(build);
    char *arguments[MAX_ARGUMENTS] = {0};
    size_t count = append(arguments, 0, command);
    count = append(arguments, count, offers_module ? with_module : NULL);
    count = append(arguments, count, build->flags);
    append_files(arguments, count, "--out-dir", build->scratch, build->input);
    return (!offers_module || compile_rust_module(build, error)) &&
           check_status(run(arguments), "rustc", build->path, error);
}

static bool compile_in(struct yakjob_client *client, const char *scratch, const char *path,
                       const char *const *flags)
{
    char *output = memory_format("%s/mapper.bc", scratch);
    char *input = memory_format("%s%s", path[0] == '-' || path[0] == '@' ? "./" : "", path);
    char *renaming = memory_format("%s=/yakjob-client", scratch);
    struct build build = {client, scratch, path, input, output, flags, renaming};
    bool ok =
        (language_of(path) == RUST ? compile_rust : compile_c)(&build, &client->settings.error) &&
        read_code(client, output);
    free(renaming);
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
        ok = compile_in(client, scratch, path, flags);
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
