set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

pkg_check_modules(cunit REQUIRED IMPORTED_TARGET cunit)
file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.c)
add_executable(unit-tests ${unit_sources} ${PROJECT_SOURCE_DIR}/jit/combine/sort.c)
target_link_libraries(unit-tests PRIVATE
    storage-write storage-sort api-formats-import PkgConfig::cunit)
# See unit/database.c.
target_link_options(unit-tests PRIVATE -Wl,--wrap=pthread_mutex_lock)

add_library(faulty-disk MODULE system/faulty_disk.c)
add_library(slow-index MODULE system/slow_index.c)

file(GLOB probe_sources CONFIGURE_DEPENDS bench/*.c)
add_executable(yakjob-probe ${probe_sources})
target_link_libraries(yakjob-probe PRIVATE yakjob api-transport rocksdb)

if(YAKJOB_SANITIZE MATCHES fuzzer)
    add_custom_target(fuzzers)
    function(add_fuzzer name)
        add_executable(fuzz-${name} fuzz/${name}.c)
        target_link_libraries(fuzz-${name} PRIVATE ${ARGN})
        target_link_options(fuzz-${name} PRIVATE -fsanitize=fuzzer)
        add_dependencies(fuzzers fuzz-${name})
    endfunction()
    foreach(name requests chunks reports imports sst_files)
        add_fuzzer(${name} storage-write storage-sort jit-channel api-formats-import)
    endforeach()
    foreach(name nmdb partition scalephant)
        add_fuzzer(${name} api-gateway-${name})
    endforeach()
    target_link_options(fuzz-sst_files PRIVATE -Wl,--wrap=sst_envelope_is_intact)
    target_sources(fuzz-imports PRIVATE unit/transcript.c)
endif()
