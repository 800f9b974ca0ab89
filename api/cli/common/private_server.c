#include "api/cli/common/private_server.h"

#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/machine.h"

enum {
    CORES_PER_ARENA = 4
};

/*
 * A server for one job touches most of its memory just once, so page faults are a tenth of its
 * time. glibc can put its first arena on huge pages, and with few arenas freed chunks are reused.
 */
static void tune_allocator(void)
{
    long arenas = howmany((long)machine_measure().cores, CORES_PER_ARENA);
    char *tunables = memory_format("glibc.malloc.hugetlb=1:glibc.malloc.arena_max=%ld", arenas);
    setenv("GLIBC_TUNABLES", tunables, false);
    free(tunables);
}

/* Runs in the child of a process that has no threads yet. */
static _Noreturn void become_daemon(const char *folder, const char *endpoint, pid_t parent)
{
    /* Ctrl-C is the command's to handle. */
    setpgid(0, 0);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent) {
        _exit(1);
    }
    /* Its own group may still write to the terminal. */
    signal(SIGTTOU, SIG_IGN);
    tune_allocator();
    char *data = memory_format("%s/data", folder);
    char *arguments[] = {"yakjobd",        "--data-dir",  data,    "--listen",
                         (char *)endpoint, "--log-level", "error", NULL};
    char *self = realpath("/proc/self/exe", NULL);
    if (self != NULL) {
        execv(memory_format("%s/yakjobd", dirname(self)), arguments);
    }
    execvp(arguments[0], arguments);
    perror("yakjob: cannot run yakjobd");
    _exit(1);
}

static bool await_socket(struct private_server *server, struct cli *cli, const char *path)
{
    while (access(path, F_OK) != 0) {
        if (cli_interrupted) {
            return cli_fail(cli, EXIT_INTERRUPTED, "interrupted");
        }
        if (waitpid(server->pid, NULL, WNOHANG) != 0) {
            server->pid = 0;
            return cli_fail(cli, EXIT_FAILED, "the private server did not start");
        }
        usleep(2000);
    }
    return true;
}

bool private_server_start(struct private_server *server, struct cli *cli)
{
    /* A socket's path is short, so a long $TMPDIR will not do. */
    const char *temporary = getenv("TMPDIR");
    bool is_usable = temporary != NULL && temporary[0] != '\0' && strchr(temporary, ',') == NULL &&
                     strlen(temporary) + 24 < sizeof((struct sockaddr_un){0}).sun_path;
    char *folder = memory_format("%s/yakjob-XXXXXX", is_usable ? temporary : P_tmpdir);
    *server = (struct private_server){.folder = mkdtemp(folder)};
    if (server->folder == NULL) {
        cli_complain(cli, EXIT_FAILED, "cannot create %s: %s", folder, strerror(errno));
        free(folder);
        return false;
    }
    char *endpoint = memory_format("ipc://%s/socket", folder);
    pid_t parent = getpid();
    server->pid = fork();
    if (server->pid == 0) {
        become_daemon(folder, endpoint, parent);
    }
    yakjob_client_free(cli->client);
    cli->client = yakjob_client_new(endpoint);
    yakjob_set_interrupt(cli->client, &cli_interrupted);
    bool ok = server->pid > 0
                  ? await_socket(server, cli, endpoint + strlen("ipc://"))
                  : cli_fail(cli, EXIT_FAILED, "cannot start yakjobd: %s", strerror(errno));
    free(endpoint);
    return ok;
}

void private_server_stop(struct private_server *server)
{
    if (server->pid > 0) {
        /* Nothing of it is worth keeping. */
        kill(server->pid, SIGKILL);
        while (waitpid(server->pid, NULL, 0) < 0 && errno == EINTR) {
        }
    }
    struct error ignored;
    if (server->folder != NULL) {
        files_remove(server->folder, &ignored);
    }
    free(server->folder);
}
