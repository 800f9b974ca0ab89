#include "api/common/wire/job_names.h"

#include <string.h>
#include <yakjob/protocol.h>

/* Each list ends with the entry for 0. */
struct word {
    uint8_t code;
    const char *name;
};

static const struct word types[] = {
    {YAKJOB_JOB_PULL, "pull"},           {YAKJOB_JOB_PUSH, "push"}, {YAKJOB_JOB_MAP, "map"},
    {YAKJOB_JOB_COPY, "copy"},           {YAKJOB_JOB_LOAD, "load"}, {YAKJOB_JOB_ALTER, "alter"},
    {YAKJOB_JOB_UNDEFINED, "undefined"},
};

static const struct word states[] = {
    {YAKJOB_STATE_INITIALIZING, "initializing"}, {YAKJOB_STATE_RUNNING, "running"},
    {YAKJOB_STATE_TERMINATING, "terminating"},   {YAKJOB_STATE_TERMINATED, "terminated"},
    {YAKJOB_STATE_UNKNOWN, "unknown"},
};

static const char *name_of(const struct word *word, uint8_t code)
{
    while (word->code != 0 && word->code != code) {
        word++;
    }
    return word->name;
}

static uint8_t code_of(const struct word *word, const char *name)
{
    while (word->code != 0 && strcmp(word->name, name) != 0) {
        word++;
    }
    return word->code;
}

const char *job_type_name(uint8_t type)
{
    return name_of(types, type);
}

const char *job_state_name(uint8_t state)
{
    return name_of(states, state);
}

uint8_t job_type_of_name(const char *name)
{
    return code_of(types, name);
}

uint8_t job_state_of_name(const char *name)
{
    return code_of(states, name);
}
