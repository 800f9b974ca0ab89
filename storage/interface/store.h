/* The data directory as a whole: its start-up, its ledger, its memory, its health and backups. */
#pragma once

#include "storage/catalog/catalog.h"
#include "storage/ledger/ledger.h"
#include "storage/read/idlers.h"
#include "storage/sync/health.h"
#include "storage/tables/keeper.h"
#include "storage/tables/memory_budget.h"
#include "storage/tables/upkeep.h"
#include "storage/write/backup.h"
