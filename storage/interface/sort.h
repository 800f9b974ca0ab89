/* Putting changes in the order of their keys, as a bulk write needs them. */
#pragma once

#include "storage/sort/merger.h"
#include "storage/sort/runs.h"
#include "storage/sort/spill.h"
