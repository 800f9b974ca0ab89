#include "api/common/base/machine.h"

#include <sched.h>
#include <unistd.h>

#include "api/common/base/files.h"
#include "api/common/base/text.h"

#define CGROUP_ROOT "/sys/fs/cgroup/"

/* A word of a cgroup's file, as a number. 0 for "max", "-1" or a missing file: no limit. */
static uint64_t read_number(const char *folder, const char *name, int word)
{
    char *path = memory_format("%s/%s", folder, name);
    struct buffer text = {0};
    struct error ignored;
    files_read(path, &text, &ignored);
    struct slice words = text_trim(buffer_slice(&text));
    for (int i = 0; i < word; i++) {
        slice_cut(&words, ' ');
    }
    uint64_t number;
    bool is_number = text_parse_u64(slice_cut(&words, ' '), UINT64_MAX, &number);
    buffer_fini(&text);
    free(path);
    return is_number ? number : 0;
}

static void limit_cores(struct machine *machine, uint64_t quota, uint64_t period)
{
    if (quota > 0 && period > 0) {
        machine->cores = MIN(machine->cores, howmany(quota, period));
    }
}

/* Each version of cgroups has its own names, and lacks the other's. */
static void apply_cgroup(struct machine *machine, const char *folder)
{
    static const char *const memory_files[] = {"memory.max", "memory.high",
                                               "memory.limit_in_bytes"};
    for (size_t i = 0; i < COUNT_OF(memory_files); i++) {
        uint64_t bytes = read_number(folder, memory_files[i], 0);
        machine->memory_bytes = MIN(machine->memory_bytes, bytes > 0 ? bytes : UINT64_MAX);
    }
    limit_cores(machine, read_number(folder, "cpu.max", 0), read_number(folder, "cpu.max", 1));
    limit_cores(machine, read_number(folder, "cpu.cfs_quota_us", 0),
                read_number(folder, "cpu.cfs_period_us", 0));
}

/* A container may see only the end of its path, mounted as the root. The way up passes that too. */
static void apply_ancestry(struct machine *machine, struct slice controller, struct slice path)
{
    char *folder = memory_format(CGROUP_ROOT "%.*s%.*s/", (int)controller.len, controller.data,
                                 (int)path.len, path.data);
    const char *root_end = folder + strlen(CGROUP_ROOT) + controller.len;
    for (char *slash; (slash = strrchr(root_end, '/')) != NULL;) {
        *slash = '\0';
        apply_cgroup(machine, folder);
    }
    free(folder);
}

struct machine machine_measure(void)
{
    cpu_set_t allowed;
    long cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);
    struct machine machine = {(size_t)MAX(cores, 1),
                              (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)getpagesize()};
    struct buffer text = {0};
    struct error ignored;
    files_read("/proc/self/cgroup", &text, &ignored);
    /* Each line is NUMBER:CONTROLLERS:PATH. That of version 2 names no controller. */
    for (struct slice lines = buffer_slice(&text); lines.len > 0;) {
        struct slice line = slice_cut(&lines, '\n');
        slice_cut(&line, ':');
        struct slice controllers = slice_cut(&line, ':');
        do {
            struct slice name = slice_cut(&controllers, ',');
            if (name.len == 0 || slice_is(name, "cpu") || slice_is(name, "memory")) {
                apply_ancestry(&machine, name, line);
            }
        } while (controllers.len > 0);
    }
    buffer_fini(&text);
    return machine;
}
