/* For the C++ of storage/: what the handles of RocksDB's C API hold, and its way with errors. */
#pragma once

#include <cstring>

#include <rocksdb/db.h>

struct rocksdb_t {
    rocksdb::DB *rep;
};

struct rocksdb_options_t {
    rocksdb::Options rep;
};

struct rocksdb_snapshot_t {
    const rocksdb::Snapshot *rep;
};

struct rocksdb_writebatch_t {
    rocksdb::WriteBatch rep;
};

/* For rocks_check. */
inline char *problem_of(const rocksdb::Status &status)
{
    return status.ok() ? nullptr : strdup(status.ToString().c_str());
}
