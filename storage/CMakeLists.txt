file(GLOB sources CONFIGURE_DEPENDS *.c *.cpp)
add_library(storage STATIC ${sources})
target_link_libraries(storage PUBLIC wire system PRIVATE rocksdb PkgConfig::sqlite)

# The two functions of RocksDB that read_watch.cpp listens to, by their names in the archive.
set(read_block _ZN7rocksdb12BlockFetcher17ReadBlockContentsEv)
string(CONCAT failed_file _ZN7rocksdb24NewErrorInternalIteratorINS_5SliceEEEPNS_
    20InternalIteratorBaseIT_EERKNS_6StatusEPNS_5ArenaE)
set_source_files_properties(read_watch.cpp PROPERTIES
    COMPILE_DEFINITIONS "READ_BLOCK=\"${read_block}\";FAILED_FILE=\"${failed_file}\"")
target_link_options(storage INTERFACE
    -Wl,--wrap=${read_block},--wrap=${failed_file},--undefined=__wrap_${read_block})
