/* The words for job types and states, as the ledger, the log and the client show them. */
#pragma once

#include <stdint.h>

const char *job_type_name(uint8_t type);
const char *job_state_name(uint8_t state);
/* 0, which is "undefined" and "unknown", for a word that is none of them. */
uint8_t job_type_of_name(const char *name);
uint8_t job_state_of_name(const char *name);
