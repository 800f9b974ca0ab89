file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(storage STATIC ${sources})
target_link_libraries(storage PUBLIC wire system PRIVATE rocksdb PkgConfig::sqlite)
# See info_log.c.
target_link_options(storage INTERFACE -Wl,--wrap=open,--undefined=__wrap_open)
