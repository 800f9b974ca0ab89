/*
 * What the daemon and a worker say to each other. They take turns: the daemon sends an order, and
 * the worker sends reports until one that ends the order. So a worker and its thread in the daemon
 * keep one core busy between them.
 *
 * A message is a `struct message_header` and `size` bytes, on a stream socket.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Standard output and standard error are a pipe to the job's log. */
enum {
    CHANNEL_SOCKET_FD = 3,
    CHANNEL_STATUS_FD = 4
};

/* A template is sent a byte with a new worker's ends of a channel, and answers CHANNEL_FORKED. */
enum {
    CHANNEL_END_LOG,
    CHANNEL_END_SOCKET,
    CHANNEL_END_STATUS,
    CHANNEL_ENDS,
    CHANNEL_FORKED = 'F'
};

/* The first bytes on the socket. A worker can start up before the daemon knows these. */
struct worker_terms {
    uint64_t memory_mb;
    /* Bytes for the runtime, on top of that. */
    uint64_t allowance;
    /* That of struct mapper_traits. */
    uint64_t needs_extras;
};

enum message_type {
    /* Orders. */
    ORDER_COMPILE, /* bitcode or IR text */
    ORDER_EXPLAIN, /* struct crash_site, object code */
    ORDER_LINK,    /* object code, of which nothing runs yet; has no report */
    ORDER_LOAD,    /* struct load_order; declared columns and the job's tables, each sized; then
                      the sized names and values of parameters */
    ORDER_WINDOW,  /* uint64 size, and a memfd that holds the input from now on; has no report */
    ORDER_MAP,     /* struct map_order; the records are the packed chunk in the window */
    ORDER_REDUCE,  /* nothing: the window has emits, and an empty key continues the key before */
    ORDER_FLUSH,   /* nothing: send all that is collected; ends a series of ORDER_REDUCE */
    ORDER_FINISH,  /* nothing: call yak_finish, then flush */
    ORDER_FOUND,   /* the answer to a question: one byte, 1 if found, and the value */
    ORDER_REGION,  /* ahead of ORDER_INDEX: struct region_order, and a descriptor to map */
    ORDER_INDEX,   /* ahead of ORDER_FOUND: see lookup_index.h */
    /* Reports that end an order. */
    REPORT_COMPILED,  /* struct mapper_traits, sized declared columns (schema.h), object code */
    REPORT_EXPLAINED, /* text */
    REPORT_DONE,      /* for each counter that moved: its sized name and an int64 */
    REPORT_FAILED,    /* text; the worker exits */
    /* Reports along the way. */
    REPORT_BLOCK,     /* a packed chunk of changes: the next block of a sorted run */
    REPORT_RUN_END,   /* nothing */
    REPORT_REJECTED,  /* uint32 index of a bad record, and a text that reads on from "yak_map" */
    REPORT_LOOKUP,    /* uint32 table, key */
    REPORT_KEYS,      /* uint32 table; the value in the answer is its struct key_coding */
    REPORT_SPELLINGS, /* uint32 table; the index of its spellings comes ahead of the answer */
    REPORT_UNREAD,    /* uint64 count of the texts that a yak_to_ function could not read */
    REPORT_SIGHTINGS, /* for each: a byte of enum sighting, its table in words and a name, both
                         sized */
    REPORT_VECTOR,    /* uint32 column; the answer is all its vector, or empty if it has none */
    REPORT_RECORDS,   /* uint32 row; the answer is a packed chunk of it and some that follow */
    MESSAGE_TYPES,
};

struct message_header {
    uint32_t type;
    uint32_t size;
};

enum {
    MAX_COUNTERS = 1000,
    MAX_COUNTER_NAME = 200,
    MAX_FAILURE_TEXT = 700,
    /* How many names of JSON members are kept track of. */
    MAX_SIGHTINGS = 4096,
    MAX_SIGHTINGS_SIZE = 65536
};

/* What a worker has learnt of a name in JSON records. */
enum sighting {
    SIGHTING_UNASKED,
    /* The mapper asked for it, and found nothing, or its first step. */
    SIGHTING_NOTHING,
    SIGHTING_START,
    /* An array ended before the path did, which is no mistake. */
    SIGHTING_SHORT_ARRAY,
    /* The first item of an array lacks the rest of the path. An empty array does not excuse that.
     */
    SIGHTING_FIRST_ITEM,
    SIGHTING_WHOLE,
    /* A record had a member of this name. */
    SIGHTING_MEMBER,
};

/* Bytes, not bools: the daemon reads them from a worker. */
struct mapper_traits {
    uint8_t has_reduce;
    uint8_t has_finish;
    uint8_t deletes;
    uint8_t emits_records;
    /* yak_map emits under the key that it was given. */
    uint8_t keeps_keys;
    /* It needs a record's bytes, and not only its fields. */
    uint8_t reads_records;
    uint8_t has_debug_info;
    /* Its workers load more before they lock down. */
    uint8_t needs_extras;
    /* An enum merge_operator; MERGE_OPERATORS without YAK_MERGE. */
    uint8_t merge;
};

struct load_order {
    /* For collecting and sorting output. */
    uint64_t budget;
    uint32_t merge;
    uint16_t deletes;
    uint8_t emits_records;
    uint8_t allows_bad_records;
};

/*
 * With a stripe, the window goes on after the chunk with the steps of a portion (portion.h), and
 * then for each vector its column and its sized bytes. The chunk's records count from
 * `stripe_rows`.
 */
struct map_order {
    /* That of their table among the inputs. */
    uint32_t place;
    uint32_t stripe_rows;
    uint32_t step_count;
    uint32_t steps_offset;
    /* Of all that is in the window. */
    uint32_t size;
};

/* In ORDER_LOAD, each table is this, its sized name and its sized columns. Inputs come first. */
struct table_order {
    uint32_t id;
    uint32_t is_input;
};

enum callback {
    CALLBACK_NONE,
    CALLBACK_INIT,
    CALLBACK_MAP,
    CALLBACK_COMBINE,
    CALLBACK_REDUCE,
    CALLBACK_FINISH,
    CALLBACKS,
};

/* Offsets into the mapper's code, the innermost call first. */
struct crash_site {
    uint32_t count;
    uint32_t offsets[16];
};

/* Shared memory, in which the worker keeps what the daemon needs to know if it dies or hangs. */
struct worker_status {
    uint32_t callback;
    /* In yak_map, the index of the record. */
    uint32_t record;
    /* Moves with each other call into the mapper, and each value that it takes. */
    uint32_t beat;
    /* In yak_combine and yak_reduce, the start of the key. */
    uint32_t key_len;
    char key[256];

    /* The REPORT_FAILED is about the record in hand, and reads on from "yak_map". */
    uint32_t blames_record;

    /* In the compiler: the bitcode has passed LLVM's verifier. */
    uint32_t is_verified;
    /* In a template: the ID of the last process that it forked. */
    int32_t forked;

    uint32_t signal;
    uint32_t stack_overflow;
    struct crash_site site;
};
