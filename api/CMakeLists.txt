# These also go into the shared library.
function(add_shared_part name)
    file(GLOB sources CONFIGURE_DEPENDS ${name}/*.c)
    add_library(${name} STATIC ${sources})
    set_target_properties(${name} PROPERTIES
        POSITION_INDEPENDENT_CODE ON
        C_VISIBILITY_PRESET hidden)
    target_link_libraries(${name} PUBLIC ${ARGN})
endfunction()

add_shared_part(wire sanitizers)
add_shared_part(system wire)
add_shared_part(transport wire PkgConfig::zmq)

set(mapper_header ${CMAKE_CURRENT_SOURCE_DIR}/include/yakjob/mapper.h)
set(rust_module ${CMAKE_CURRENT_SOURCE_DIR}/rust/yakjob.rs)
set_property(SOURCE client/compile.c PROPERTY OBJECT_DEPENDS ${mapper_header} ${rust_module})
set_property(SOURCE client/compile.c PROPERTY COMPILE_DEFINITIONS
    MAPPER_HEADER_PATH="${mapper_header}" RUST_MODULE_PATH="${rust_module}")
file(GLOB client_sources CONFIGURE_DEPENDS client/*.c)
add_library(yakjob SHARED ${client_sources})
set_target_properties(yakjob PROPERTIES
    C_VISIBILITY_PRESET hidden
    VERSION ${PROJECT_VERSION}
    SOVERSION 0)
target_link_libraries(yakjob PRIVATE transport system)
target_link_options(yakjob PRIVATE
    -Wl,--version-script=${CMAKE_CURRENT_SOURCE_DIR}/client/exports.map)
target_include_directories(yakjob INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

file(GLOB format_sources CONFIGURE_DEPENDS formats/*.c)
add_library(formats STATIC ${format_sources})
target_link_libraries(formats PUBLIC wire PRIVATE PkgConfig::formats)

file(GLOB cli_sources CONFIGURE_DEPENDS cli/*.c)
add_executable(cli ${cli_sources})
set_target_properties(cli PROPERTIES
    OUTPUT_NAME yakjob
    INSTALL_RPATH $ORIGIN/../${CMAKE_INSTALL_LIBDIR})
target_link_libraries(cli PRIVATE yakjob formats system PkgConfig::zmq)
