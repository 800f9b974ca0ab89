/* The record that ends a zip archive. libarchive does not check what it reads against it. */
#pragma once

#include <stdint.h>

#include "api/common/base/error.h"

/* Fails if the file has a member that is not among the `members` that were found. */
bool zip_end_check(int fd, uint64_t members, struct error *error);
