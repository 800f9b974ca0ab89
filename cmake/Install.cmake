# What `cmake --install` puts under the prefix. No file names the prefix, so the tree can be moved.

include(CMakePackageConfigHelpers)
set(generated ${PROJECT_BINARY_DIR}/packaging)
file(MAKE_DIRECTORY ${generated})

# yakjobd looks for the worker beside itself, and yakjob for yakjobd.
install(TARGETS cli yakjobd yakjob-worker gateway)
install(TARGETS yakjob EXPORT yakjob)
install(DIRECTORY api/include/yakjob TYPE INCLUDE)
install(FILES api/rust/yakjob.rs DESTINATION ${CMAKE_INSTALL_DATADIR}/yakjob)
install(FILES CHANGELOG.md TYPE DOC)
# The scripts among the examples need a checkout.
install(DIRECTORY docs examples TYPE DOC
    PATTERN *.sh EXCLUDE
    PATTERN *.bc EXCLUDE
    PATTERN __pycache__ EXCLUDE)

add_custom_command(OUTPUT ${generated}/yakjob.1.gz ${generated}/yakjob.bash
    COMMAND cli help --format man > yakjob.1
    COMMAND gzip --force --no-name --best yakjob.1
    COMMAND cli help --format bash > yakjob.bash
    DEPENDS cli
    WORKING_DIRECTORY ${generated}
    VERBATIM)
add_custom_target(manual ALL DEPENDS ${generated}/yakjob.1.gz ${generated}/yakjob.bash)
install(FILES ${generated}/yakjob.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${generated}/yakjob.bash RENAME yakjob
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)

file(RELATIVE_PATH libdir_to_includedir
    ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(packaging/yakjob.pc.in ${generated}/yakjob.pc @ONLY)
install(FILES ${generated}/yakjob.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

write_basic_package_version_file(${generated}/yakjob-config-version.cmake
    COMPATIBILITY SameMajorVersion)
install(FILES ${generated}/yakjob-config-version.cmake
    DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/yakjob)
install(EXPORT yakjob NAMESPACE yakjob:: FILE yakjob-config.cmake
    DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/yakjob)
