# Sanitizers need more system calls and address space than the sandbox allows, so the worker is
# built without this target.
add_library(sanitizers INTERFACE)
if(NOT YAKJOB_SANITIZE)
    return()
endif()

# The check of C++ objects needs a free descriptor, which a test takes away.
target_compile_options(sanitizers INTERFACE -fsanitize=${YAKJOB_SANITIZE} -fno-sanitize=vptr
    -fno-sanitize-recover=all -fno-omit-frame-pointer)

if(CMAKE_C_COMPILER_ID STREQUAL GNU)
    # This compiles in about half the time of -O2, and tests spend little of theirs in our code.
    target_compile_options(sanitizers INTERFACE -Og)
    # Tests start thousands of programs. With one copy of the runtime, and nothing to relocate, each
    # has fewer pages to touch. The shared library finds the runtime in the program, as with clang.
    set(runtime -fsanitize=${YAKJOB_SANITIZE} -static-libasan -static-libubsan -no-pie)
    target_link_options(sanitizers INTERFACE
        "$<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>:${runtime}>")
else()
    target_link_options(sanitizers INTERFACE -fsanitize=${YAKJOB_SANITIZE})
endif()
