add_folder(jit/protocol INTERFACE USES api/common/records)
# The daemon's end of the channel: the only code here that the daemon links.
add_folder(jit/channel STATIC USES jit/protocol)

# The worker has its own copy of the folders that it shares with the daemon, without sanitizers.
file(GLOB shared_sources CONFIGURE_DEPENDS ../api/common/base/*.c ../api/common/records/*.c
    ../api/common/records/*.cpp)
add_library(worker-base STATIC ${shared_sources})
set_property(GLOBAL PROPERTY target_of_jit/protocol worker-base)
# The worker must be position-independent: JITLink miscompiles calls through the GOT to addresses
# below 4 GB, which is how Rust and -fno-plt code would call the runtime.
target_compile_options(worker-base PUBLIC -fpie)

add_folder(jit/sandbox OBJECT USES jit/protocol LINKS PkgConfig::seccomp)
add_folder(jit/combine OBJECT USES jit/sandbox)
add_folder(jit/lookup OBJECT USES jit/combine)
add_folder(jit/fields OBJECT USES jit/combine LINKS pcre2 PkgConfig::simdjson)
# simdjson checks each of its own steps without NDEBUG. GCC's vector copies of what has just been
# stored in pieces stall the processor.
set_source_files_properties(fields/json_tree.cpp PROPERTIES
    COMPILE_OPTIONS "-DNDEBUG;-fno-tree-slp-vectorize")
add_folder(jit/runtime OBJECT USES jit/lookup jit/fields EXCEPT inline.c)
set_source_files_properties(combine/group_sums.c runtime/grid.c runtime/tally.c PROPERTIES
    COMPILE_OPTIONS "-O3;-funroll-loops")
add_folder(jit/library OBJECT USES jit/runtime)
add_folder(jit/llvm OBJECT USES jit/sandbox LINKS llvm PkgConfig::dw)
add_folder(jit/passes OBJECT USES jit/llvm jit/library)
add_folder(jit/compile OBJECT USES jit/passes)
add_folder(jit EXECUTABLE NAME yakjob-worker USES jit/compile)
# For the wrapper, see fields/patterns.c. Packed relocations spare each start a megabyte of reading.
target_link_options(yakjob-worker PRIVATE -pie -Wl,--gc-sections -Wl,--wrap=mmap
    -Wl,-z,pack-relative-relocs)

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
target_sources(jit-compile PRIVATE ${runtime_bitcode})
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
