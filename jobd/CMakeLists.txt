file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.c)
add_executable(yakjobd ${sources})
target_link_libraries(yakjobd PRIVATE storage channel PkgConfig::zmq PkgConfig::inih Threads::Threads)
add_dependencies(yakjobd yakjob-worker)
