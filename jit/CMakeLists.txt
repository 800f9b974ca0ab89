# The daemon's end of the channel: the only part of this folder that it links.
file(GLOB channel_sources CONFIGURE_DEPENDS channel/*.c)
add_library(channel STATIC ${channel_sources})
target_link_libraries(channel PUBLIC wire)

# The prefix map marks the runtime's lines, so that crash reports can leave them out.
set(runtime_bitcode ${CMAKE_CURRENT_BINARY_DIR}/runtime.bc)
add_custom_command(OUTPUT ${runtime_bitcode}
    COMMAND ${LLVM_CLANG} -std=gnu17 -O2 -fPIC -fexceptions -gline-tables-only -D_GNU_SOURCE
        -Wall -Wextra -Werror -ffile-prefix-map=${PROJECT_SOURCE_DIR}=/yakjob-runtime
        -fdebug-compilation-dir=. -I${PROJECT_SOURCE_DIR} -I${PROJECT_SOURCE_DIR}/api/include
        -MD -MF ${runtime_bitcode}.d -emit-llvm -c ${CMAKE_CURRENT_SOURCE_DIR}/runtime/inline.c
        -o ${runtime_bitcode}
    DEPENDS runtime/inline.c
    DEPFILE ${runtime_bitcode}.d
    VERBATIM)
set_source_files_properties(compile/compile.c PROPERTIES
    OBJECT_DEPENDS ${runtime_bitcode}
    COMPILE_DEFINITIONS RUNTIME_BITCODE_PATH="${runtime_bitcode}")

# Debian ships simdjson's amalgamated header, with the rest as a library. Mappers that were compiled
# with this very header may use that library; see library/symbols.c.
find_file(SIMDJSON_HEADER simdjson.h)
find_library(SIMDJSON_LIBRARY libsimdjson.so)
if(SIMDJSON_HEADER AND SIMDJSON_LIBRARY)
    file(MD5 ${SIMDJSON_HEADER} simdjson_md5)
    file(REAL_PATH ${SIMDJSON_LIBRARY} simdjson_file)
    cmake_path(GET simdjson_file FILENAME simdjson_file)
    set_property(SOURCE library/symbols.c PROPERTY COMPILE_DEFINITIONS
        SIMDJSON_LIBRARY="${simdjson_file}" SIMDJSON_HEADER_MD5="${simdjson_md5}")
endif()

file(GLOB worker_sources CONFIGURE_DEPENDS main.c compile/*.c library/*.c runtime/*.c sandbox/*.c)
list(REMOVE_ITEM worker_sources ${CMAKE_CURRENT_SOURCE_DIR}/runtime/inline.c)
foreach(shared api/wire/buffer api/wire/chunk api/wire/error api/wire/memory api/wire/text
        api/wire/search storage/merge)
    list(APPEND worker_sources ${PROJECT_SOURCE_DIR}/${shared}.c)
endforeach()
add_executable(yakjob-worker ${worker_sources} ${runtime_bitcode})
target_link_libraries(yakjob-worker PRIVATE llvm PkgConfig::seccomp PkgConfig::dw)
# It must be position-independent: JITLink miscompiles calls through the GOT to addresses below
# 4 GB, which is how Rust and -fno-plt code would call the runtime.
target_compile_options(yakjob-worker PRIVATE -fpie)
target_link_options(yakjob-worker PRIVATE -pie -Wl,--gc-sections)
