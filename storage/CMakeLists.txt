add_folder(storage/sst STATIC USES api/common/records LINKS snappy lz4 zstd bz2 z Threads::Threads)
add_folder(storage/sync STATIC USES storage/sst LINKS rocksdb Threads::Threads)
add_folder(storage/ledger STATIC USES api/common/wire storage/sync LINKS PkgConfig::sqlite)
add_folder(storage/sort STATIC USES api/common/records)
add_folder(storage/rocks STATIC USES storage/sst storage/sync LINKS rocksdb)
add_folder(storage/tables STATIC USES storage/rocks)
add_folder(storage/read STATIC USES storage/tables)
add_folder(storage/columns STATIC USES storage/read)
add_folder(storage/write STATIC USES storage/read storage/ledger)
add_folder(storage/catalog STATIC USES storage/write)
add_folder(storage/interface STATIC USES storage/catalog storage/columns storage/sort HIDES storage/)

# Sends RocksDB's own calls of one of its functions to `source`, where `macro` is the function's
# name in the archive. With a RocksDB that lacks the function, the daemon does not link.
function(intercept source macro)
    string(CONCAT symbol _ZN7rocksdb ${ARGN})
    set_property(SOURCE rocks/${source} APPEND PROPERTY COMPILE_DEFINITIONS ${macro}="${symbol}")
    target_link_options(storage-rocks INTERFACE -Wl,--wrap=${symbol},--undefined=__wrap_${symbol})
endfunction()

intercept(read_watch.cpp READ_BLOCK 12BlockFetcher17ReadBlockContentsEv)
intercept(read_watch.cpp FAILED_FILE 24NewErrorInternalIteratorINS_5SliceEEEPNS_
    20InternalIteratorBaseIT_EERKNS_6StatusEPNS_5ArenaE)
intercept(read_watch.cpp ADD_SOURCE 20MergeIteratorBuilder28AddPointAndTombstoneIteratorEPNS_
    20InternalIteratorBaseINS_5SliceEEEPNS_25TruncatedRangeDelIteratorEPPS6_)
intercept(sweep.cpp MARK_FILES 18VersionStorageInfo20UpdateOldestSnapshotEm)
intercept(memtable_switch.cpp NEW_MEMTABLE 16ColumnFamilyData20ConstructNewMemtableERKNS_
    16MutableCFOptionsEm)
intercept(memtable_switch.cpp SEAL_TOMBSTONES 8MemTable34ConstructFragmentedRangeTombstonesEv)

# RocksDB's headers take longer to compile than our C++ does, so builds for tests read them once.
if(YAKJOB_SANITIZE)
    file(GLOB c_sources rocks/*.c)
    set_source_files_properties(${c_sources} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
    set_target_properties(storage-rocks PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    # GCC then takes each source for a header.
    target_compile_options(storage-rocks PRIVATE
        $<$<COMPILE_LANG_AND_ID:CXX,GNU>:-Wno-subobject-linkage>)
endif()
