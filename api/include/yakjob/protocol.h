/* The numbers of the wire protocol. docs/protocol.md gives the frames that go with them. */
#ifndef YAKJOB_PROTOCOL_H
#define YAKJOB_PROTOCOL_H

#define YAKJOB_MAGIC 0x31
#define YAKJOB_PROTOCOL_VERSION 0x01
#define YAKJOB_DEFAULT_ENDPOINT "tcp://127.0.0.1:7100"

/* The third byte of a header. */
enum yakjob_message_type {
    YAKJOB_SERVER_INFO = 0x00,
    YAKJOB_OPEN_TABLE = 0x01,
    YAKJOB_CLOSE_TABLE = 0x02,
    YAKJOB_COMPACT = 0x03,
    YAKJOB_TRUNCATE = 0x04,
    YAKJOB_STOP_SERVER = 0x05,
    YAKJOB_TABLE_INFO = 0x06,
    YAKJOB_LIST_TABLES = 0x07,
    YAKJOB_BACKUP = 0x08,
    YAKJOB_READ = 0x10,
    YAKJOB_COUNT = 0x11,
    YAKJOB_EXISTS = 0x12,
    YAKJOB_SCAN = 0x13,
    YAKJOB_LIST_KEYS = 0x14,
    YAKJOB_SPLIT_POINTS = 0x15,
    YAKJOB_PUT = 0x20,
    YAKJOB_DELETE = 0x21,
    YAKJOB_DELETE_RANGE = 0x22,
    YAKJOB_WRITE_TABLES = 0x23,
    YAKJOB_COPY_RANGE = 0x24,
    YAKJOB_COMPARE_AND_SWAP = 0x25,
    YAKJOB_INCREMENT = 0x26,
    YAKJOB_START_FORWARD = 0x40,
    YAKJOB_START_MAP = 0x41,
    YAKJOB_START_PULL = 0x42,
    YAKJOB_START_PUSH = 0x43,
    YAKJOB_SAVE_MAPPER = 0x44,
    YAKJOB_LIST_MAPPERS = 0x45,
    YAKJOB_DELETE_MAPPER = 0x46,
    YAKJOB_STATISTICS = 0x48,
    YAKJOB_CANCEL = 0x49,
    YAKJOB_WAIT = 0x4A,
    YAKJOB_PULL_CHUNK = 0x50,
    YAKJOB_PUSH_CREDIT = 0x51,
    YAKJOB_PUSHED_CHUNK = 0x52,
    YAKJOB_START_COPY = 0x60,
    YAKJOB_START_LOAD = 0x61,
    YAKJOB_LOAD_CHUNK = 0x62,
    YAKJOB_COMMIT_LOAD = 0x63,
    YAKJOB_PROTOCOL_ERROR = 0xFF,
};

/* The fourth byte of a response's header. Which one an error gets depends on the request. */
enum yakjob_status {
    YAKJOB_STATUS_OK = 0x00,
    YAKJOB_STATUS_ERROR = 0x01,
    YAKJOB_STATUS_DATABASE_ERROR = 0x02,
    YAKJOB_STATUS_REFUSED = 0x10,
    YAKJOB_STATUS_UNKNOWN_OPERATOR = 0x11,
};

/* The fourth byte of 0x50 and 0x52 messages. */
enum yakjob_chunk_flag {
    YAKJOB_CHUNK_MORE = 0x00,
    YAKJOB_CHUNK_END = 0x01,
    YAKJOB_CHUNK_PARTIAL = 0x02,
    YAKJOB_CHUNK_ERROR = 0x10,
};

enum yakjob_write_flag {
    YAKJOB_WRITE_PARTSYNC = 0x01,
    YAKJOB_WRITE_FULLSYNC = 0x02,
    YAKJOB_WRITE_COLUMNS = 0x04,
};

enum yakjob_scan_flag {
    YAKJOB_SCAN_INVERT = 0x01,
};

enum yakjob_copy_flag {
    YAKJOB_COPY_DELETE_FIRST = 0x01,
};

enum yakjob_swap_flag {
    YAKJOB_SWAP_EXPECT_ABSENT = 0x01,
    YAKJOB_SWAP_DELETE = 0x02,
};

/* The last byte of a group header in a multi-table write. */
enum yakjob_group_type {
    YAKJOB_GROUP_PUT = 0x00,
    YAKJOB_GROUP_DELETE = 0x01,
};

enum yakjob_statistics_query {
    YAKJOB_QUERY_JOBS = 0x00,
    YAKJOB_QUERY_LOG = 0x01,
    YAKJOB_QUERY_HISTORY = 0x02,
    YAKJOB_QUERY_BAD_RECORDS = 0x03,
};

enum yakjob_job_type {
    YAKJOB_JOB_UNDEFINED = 0x00,
    YAKJOB_JOB_PULL = 0x10,
    YAKJOB_JOB_PUSH = 0x11,
    YAKJOB_JOB_MAP = 0x12,
    YAKJOB_JOB_COPY = 0x20,
    YAKJOB_JOB_LOAD = 0x21,
};

enum yakjob_job_state {
    YAKJOB_STATE_UNKNOWN = 0x00,
    YAKJOB_STATE_INITIALIZING = 0x10,
    YAKJOB_STATE_RUNNING = 0x20,
    YAKJOB_STATE_TERMINATING = 0x30,
    YAKJOB_STATE_TERMINATED = 0x40,
};

/* Bits of the server info response. The extensions start at bit 8. */
enum yakjob_feature {
    YAKJOB_FEATURE_OPEN_ON_THE_FLY = 0x0001,
    YAKJOB_FEATURE_PARTSYNC = 0x0002,
    YAKJOB_FEATURE_FULLSYNC = 0x0004,
    YAKJOB_FEATURE_OPTIONS = 0x0100,
    YAKJOB_FEATURE_COLUMNS = 0x0200,
    YAKJOB_FEATURE_TABLE_QUERIES = 0x0400,
    YAKJOB_FEATURE_ATOMIC_UPDATES = 0x0800,
    YAKJOB_FEATURE_JOB_CONTROL = 0x1000,
    YAKJOB_FEATURE_STREAMS = 0x2000,
    YAKJOB_FEATURE_STORED_MAPPERS = 0x4000,
    YAKJOB_FEATURE_LOAD_JOBS = 0x8000,
    YAKJOB_FEATURE_BACKUP = 0x10000,
};

#endif
