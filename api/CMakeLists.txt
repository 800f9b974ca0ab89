file(GLOB wire_sources CONFIGURE_DEPENDS wire/*.c)
add_library(wire STATIC ${wire_sources})
set_target_properties(wire PROPERTIES POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
target_link_libraries(wire PUBLIC sanitizers)
