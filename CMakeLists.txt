cmake_minimum_required(VERSION 3.25)

# The version is written once, where the Python package needs it.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml)
file(STRINGS pyproject.toml version REGEX "^version = ")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(yakjob VERSION ${version} LANGUAGES C CXX)

set(YAKJOB_LLVM_VERSION "" CACHE STRING "The LLVM to build the worker on; empty for 22, else 19")
set(YAKJOB_SANITIZE "" CACHE STRING "Sanitizers for all but the worker, such as address,undefined")
set(YAKJOB_WORKER "" CACHE FILEPATH "For tests: a worker from another build, to use instead")
option(YAKJOB_WERROR "Treat warnings as errors" OFF)
option(YAKJOB_FAULT_POINTS "Let tests kill the daemon at the points of api/common/base/fault.h" OFF)
option(YAKJOB_TESTS "Build the unit tests and the benchmark's programs" ON)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_C_STANDARD 17)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_C_FLAGS_RELEASE "-O2 -g1")
set(CMAKE_CXX_FLAGS_RELEASE ${CMAKE_C_FLAGS_RELEASE})
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

add_compile_definitions(_GNU_SOURCE YAKJOB_VERSION="${PROJECT_VERSION}"
    $<$<BOOL:${YAKJOB_FAULT_POINTS}>:YAKJOB_FAULT_POINTS>)
add_compile_options(-Wall -Wextra -Wshadow -Wconversion -Wformat=2 -Wvla -Wno-unused-parameter
    "$<$<COMPILE_LANGUAGE:C>:-Wstrict-prototypes;-Wmissing-prototypes>" -fstack-protector-strong
    -ffile-prefix-map=${PROJECT_SOURCE_DIR}/= $<$<BOOL:${YAKJOB_WERROR}>:-Werror>)
include_directories(${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/api/include)

include(GNUInstallDirs)
include(cmake/Dependencies.cmake)
include(cmake/Folders.cmake)
include(cmake/Sanitizers.cmake)

add_subdirectory(api)
add_subdirectory(storage)
add_subdirectory(jit)
add_subdirectory(jobd)
if(YAKJOB_TESTS)
    add_subdirectory(tests)
endif()

include(cmake/Install.cmake)
include(cmake/Deb.cmake)
