/* The parts of a running daemon. main.c starts and stops them. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "jobd/core/config.h"
#include "jobd/core/counts.h"
#include "jobd/core/semaphore.h"
#include "storage/interface/store.h"

struct server {
    struct config config;
    struct store *store;
    struct ledger *ledger;
    struct catalog catalog;
    struct pool *pool;
    struct registry *jobs;
    struct monitor *monitor;
    /* Limit how many jobs run, and how many mappers are compiled, at once. */
    struct semaphore running_jobs;
    struct semaphore compilers;
    struct program_cache *programs;
    struct worker_supply *workers;
    struct net *net;
    struct http *http;
    struct counts counts;
    /* Ends long reads at shutdown. */
    atomic_bool stopping;
};
