# Finds the libraries. scripts/install-deps.sh installs them on Debian 12.

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
    message(FATAL_ERROR "yakjob runs on x86-64 Linux only")
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(zmq REQUIRED IMPORTED_TARGET libzmq>=4.3)
# zmq.h needs none of its dependencies' folders. CMake reads their -isystem flag one way from
# pkg-config and another from its cache, so that a second configuration would rebuild half the tree.
set_target_properties(PkgConfig::zmq PROPERTIES
    INTERFACE_COMPILE_OPTIONS ""
    INTERFACE_INCLUDE_DIRECTORIES ${zmq_INCLUDEDIR})
pkg_check_modules(sqlite REQUIRED IMPORTED_TARGET sqlite3)
pkg_check_modules(sodium REQUIRED IMPORTED_TARGET libsodium)
pkg_check_modules(seccomp REQUIRED IMPORTED_TARGET libseccomp)
pkg_check_modules(dw REQUIRED IMPORTED_TARGET libdw libelf)
pkg_check_modules(inih REQUIRED IMPORTED_TARGET inih)
pkg_check_modules(xxhash REQUIRED libxxhash)
pkg_check_modules(formats REQUIRED IMPORTED_TARGET zlib liblzma libzstd)
pkg_check_modules(archive REQUIRED IMPORTED_TARGET libarchive)
pkg_check_modules(simdjson REQUIRED IMPORTED_TARGET simdjson)
find_path(FLATBUFFERS_INCLUDE_DIR flatbuffers/flatbuffers.h REQUIRED)
pkg_check_modules(httpd REQUIRED IMPORTED_TARGET libmicrohttpd)
pkg_check_modules(uv REQUIRED IMPORTED_TARGET libuv>=1.43)
pkg_check_modules(yaml REQUIRED IMPORTED_TARGET yaml-0.1)

# The static library iterates faster: its thread-local look-ups need no call.
find_library(ROCKSDB_ARCHIVE librocksdb.a REQUIRED)
add_library(rocksdb INTERFACE)
target_link_libraries(rocksdb INTERFACE ${ROCKSDB_ARCHIVE} snappy lz4 zstd bz2 z stdc++ m
    Threads::Threads)

# Static, so that the worker can see where it puts its machine code.
find_library(PCRE2_ARCHIVE libpcre2-8.a REQUIRED)
add_library(pcre2 INTERFACE)
target_link_libraries(pcre2 INTERFACE ${PCRE2_ARCHIVE})

if(YAKJOB_LLVM_VERSION)
    find_program(LLVM_CONFIG llvm-config-${YAKJOB_LLVM_VERSION} REQUIRED NO_CACHE)
else()
    find_program(LLVM_CONFIG NAMES llvm-config-22 llvm-config-19 REQUIRED NO_CACHE)
endif()

function(ask_llvm result)
    execute_process(COMMAND ${LLVM_CONFIG} ${ARGN} OUTPUT_VARIABLE answer
        OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
    separate_arguments(answer UNIX_COMMAND ${answer})
    set(${result} ${answer} PARENT_SCOPE)
endfunction()

ask_llvm(LLVM_VERSION --version)
ask_llvm(LLVM_INCLUDE_DIR --includedir)
ask_llvm(LLVM_BIN_DIR --bindir)
ask_llvm(LLVM_ARCHIVES --link-static --libfiles orcjit native passes irreader linker)
string(REGEX MATCH "^[0-9]+" LLVM_MAJOR ${LLVM_VERSION})
find_program(LLVM_CLANG clang PATHS ${LLVM_BIN_DIR} NO_DEFAULT_PATH REQUIRED NO_CACHE)
message(STATUS "Building the worker on LLVM ${LLVM_VERSION}")

# Static too: every job starts workers, and loading libLLVM.so is most of a worker's start-up.
add_library(llvm INTERFACE)
target_include_directories(llvm SYSTEM INTERFACE ${LLVM_INCLUDE_DIR})
target_link_libraries(llvm INTERFACE ${LLVM_ARCHIVES} zstd z stdc++ m)
