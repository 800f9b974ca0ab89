/* The members that a file's JSON objects have had. The server finds their types. */
#pragma once

#include "api/common/records/name_index.h"

/* A zeroed one has seen nothing. */
struct survey {
    /* In the order of their first appearance. */
    struct schema members;
    struct name_index index;
    size_t next_member;
    /* They are beyond a schema's limits. */
    bool has_overflowed;
};

/* Leaves it zeroed. */
void survey_fini(struct survey *survey);

void survey_add_member(struct survey *survey, struct slice name);
/* Adds what was seen in a later part of the same file. */
void survey_merge(struct survey *survey, const struct survey *later);
