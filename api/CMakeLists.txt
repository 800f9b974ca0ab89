add_folder(api/common/base STATIC LINKS sanitizers)
add_folder(api/common/records STATIC USES api/common/base)
add_folder(api/common/wire STATIC USES api/common/records)
add_folder(api/common/transport STATIC USES api/common/records LINKS PkgConfig::zmq)
add_folder(api/common/link STATIC USES api/common/wire api/common/transport)
add_folder(api/client SHARED NAME yakjob USES api/common/link)
add_folder(api/cli/formats STATIC USES api/common/records LINKS PkgConfig::formats bz2)
add_folder(api/cli/formats/import STATIC USES api/cli/formats
    LINKS PkgConfig::simdjson Threads::Threads)
add_folder(api/cli/formats/walk STATIC USES api/cli/formats LINKS PkgConfig::archive)
add_folder(api/cli/formats/typed STATIC USES api/cli/formats LINKS snappy resolv Threads::Threads)
add_folder(api/cli/formats/pyarrow STATIC USES api/cli/formats)
add_folder(api/cli/common OBJECT
    USES api/cli/formats/import api/cli/formats/pyarrow api/cli/formats/walk api/common/wire
    LINKS yakjob PkgConfig::zmq)
add_folder(api/cli/output OBJECT USES api/cli/common api/cli/formats/typed)
add_folder(api/cli/commands OBJECT USES api/cli/output)
add_folder(api/cli EXECUTABLE NAME cli USES api/cli/commands)
add_folder(api/gateway/store STATIC USES api/common/link LINKS Threads::Threads)
add_folder(api/gateway/index STATIC USES api/gateway/store)
add_folder(api/gateway/batch STATIC USES api/gateway/index)
add_folder(api/gateway/protocol STATIC USES api/gateway/batch)
add_folder(api/gateway/net STATIC USES api/gateway/protocol LINKS PkgConfig::uv)
add_folder(api/gateway/nmdb STATIC USES api/gateway/protocol)
add_folder(api/gateway/partition STATIC USES api/gateway/protocol)
add_folder(api/gateway/scalephant STATIC USES api/gateway/protocol LINKS PkgConfig::yaml)
add_folder(api/gateway/tarantool/wire STATIC USES api/gateway/protocol)
add_folder(api/gateway/tarantool STATIC USES api/gateway/tarantool/wire)
add_folder(api/gateway EXECUTABLE NAME gateway USES
    api/gateway/net
    api/gateway/nmdb
    api/gateway/partition
    api/gateway/scalephant
    api/gateway/tarantool)
set_target_properties(gateway PROPERTIES OUTPUT_NAME yakjob-gateway)

# These go into the shared library.
set_target_properties(api-common-base api-common-records api-common-wire api-common-transport
    api-common-link yakjob PROPERTIES
    POSITION_INDEPENDENT_CODE ON
    C_VISIBILITY_PRESET hidden)

set(mapper_header ${CMAKE_CURRENT_SOURCE_DIR}/include/yakjob/mapper.h)
set(fields_header ${CMAKE_CURRENT_SOURCE_DIR}/include/yakjob/fields.h)
set(rust_module ${CMAKE_CURRENT_SOURCE_DIR}/rust/yakjob.rs)
set_property(SOURCE client/compile.c PROPERTY OBJECT_DEPENDS
    ${mapper_header} ${fields_header} ${rust_module})
set_property(SOURCE client/compile.c PROPERTY COMPILE_DEFINITIONS
    MAPPER_HEADER_PATH="${mapper_header}" FIELDS_HEADER_PATH="${fields_header}"
    RUST_MODULE_PATH="${rust_module}")
set_target_properties(yakjob PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
target_link_options(yakjob PRIVATE
    -Wl,--version-script=${CMAKE_CURRENT_SOURCE_DIR}/client/exports.map)
target_include_directories(yakjob INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

set(serve_script ${CMAKE_CURRENT_SOURCE_DIR}/cli/formats/pyarrow/serve.py)
set(batching_module ${CMAKE_CURRENT_SOURCE_DIR}/python/yakjob/columns/batching.py)
set_property(SOURCE cli/formats/pyarrow/pyarrow.c PROPERTY OBJECT_DEPENDS
    ${serve_script} ${batching_module})
set_property(SOURCE cli/formats/pyarrow/pyarrow.c PROPERTY COMPILE_DEFINITIONS
    SERVE_SCRIPT_PATH="${serve_script}" BATCHING_MODULE_PATH="${batching_module}")
set_target_properties(cli PROPERTIES
    OUTPUT_NAME yakjob
    INSTALL_RPATH $ORIGIN/../${CMAKE_INSTALL_LIBDIR})
