/* Reading a table: snapshots, single keys, ranges, and cutting a range into parts. */
#pragma once

#include "storage/catalog/split_points.h"
#include "storage/columns/column_scan.h"
#include "storage/read/cursor.h"
#include "storage/read/get.h"
#include "storage/read/idlers.h"
#include "storage/read/splits.h"
#include "storage/tables/table.h"
