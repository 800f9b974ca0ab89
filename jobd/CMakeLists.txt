file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_executable(yakjobd ${sources})
target_link_libraries(yakjobd PRIVATE storage channel transport PkgConfig::inih
    PkgConfig::httpd Threads::Threads)
add_dependencies(yakjobd yakjob-worker)
target_compile_definitions(yakjobd PRIVATE WORKER_LLVM="${LLVM_MAJOR}")
