file(GLOB probe_sources CONFIGURE_DEPENDS bench/*.c)
add_executable(yakjob-probe ${probe_sources})
target_link_libraries(yakjob-probe PRIVATE yakjob transport rocksdb)
set_target_properties(yakjob-probe PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
