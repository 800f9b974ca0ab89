/*
 * This folder is all that jobd/ sees of storage/. A table has a name (this file), a schema
 * (schema.h), a commit (commit.h) and a scan (scan.h). store.h has the directory around the tables.
 */
#pragma once

#include "storage/catalog/description.h"
#include "storage/catalog/names.h"
#include "storage/tables/table.h"
