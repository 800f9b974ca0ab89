/* What the writers of an open table share. The table only keeps it for them. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "api/common/base/buffer.h"

/* See storage/interface/update.h: those that wait for their turn. */
struct update_queue {
    pthread_mutex_t lock;
    pthread_cond_t led;
    struct update *first;
    struct update *last;
    bool has_leader;
};

/* See storage/write/watch.h. */
struct watches {
    /* It leaves 0 only while writes are held. */
    _Atomic size_t count;
    /* The version at which the latest one started. It is under the write lock. */
    uint64_t version;
    pthread_mutex_t lock;
    struct watch_page *first_page;
    struct watch_page *last_page;
};

struct write_state {
    /* See storage/write/value_limit.h. The second is the most that one write has asked for. */
    _Atomic int64_t headroom;
    _Atomic uint64_t largest_growth;
    /* See storage/interface/commit.h. */
    pthread_mutex_t commit_turn;
    pthread_mutex_t numbering;
    /* See storage/write/marker.h. */
    struct buffer unsaved_marker;
    /* How often the table was altered while this was kept. It rises within a turn to commit. */
    _Atomic uint64_t alters;
    struct watches watches;
    struct update_queue updates;
    /* Hashes; see storage/write/hot_keys.h. */
    _Atomic uint32_t noted_keys[1024];
};
