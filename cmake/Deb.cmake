# The Debian package: `cpack --config build/CPackConfig.cmake -B build`.

# Only the package has these: `cmake --install` would write over an edited file in /etc.
set(deb_only COMPONENT service EXCLUDE_FROM_ALL)
install(FILES packaging/yakjobd.ini packaging/gateway.env DESTINATION /etc/yakjob ${deb_only})
install(FILES packaging/yakjobd.service packaging/yakjob-gateway.service
    DESTINATION lib/systemd/system ${deb_only})
install(FILES packaging/yakjob.sysusers RENAME yakjob.conf DESTINATION lib/sysusers.d ${deb_only})

# The notices of the code that is linked statically, from the packages that it was taken from.
install(FILES packaging/debian/copyright TYPE DOC ${deb_only})
set(notices DESTINATION ${CMAKE_INSTALL_DOCDIR}/notices ${deb_only})
install(FILES /usr/share/doc/librocksdb-dev/copyright RENAME rocksdb ${notices})
install(FILES /usr/share/doc/libleveldb1d/copyright RENAME leveldb ${notices})
install(FILES /usr/share/doc/libflatbuffers-dev/copyright RENAME flatbuffers ${notices})
install(FILES /usr/share/doc/libxxhash-dev/copyright RENAME xxhash ${notices})
install(FILES /usr/share/doc/libpcre2-dev/copyright RENAME pcre2 ${notices})
# LLVM's strlcpy is OpenBSD's, as is libbsd's. Debian's file for LLVM lacks its notice.
install(FILES /usr/share/doc/libbsd0/copyright RENAME strlcpy ${notices})
install(FILES /usr/share/common-licenses/Apache-2.0 ${notices})

# Debian's file for LLVM names the BSD licence of its regular expressions without giving the text,
# and lacks the notice of its Unicode conversions, which is in their header.
set(llvm_notice ${PROJECT_BINARY_DIR}/notices/llvm)
install(CODE "
    file(READ /usr/share/doc/llvm-${LLVM_MAJOR}-dev/copyright debian)
    file(READ /usr/share/common-licenses/BSD bsd)
    file(READ ${LLVM_INCLUDE_DIR}/llvm/Support/ConvertUTF.h header)
    string(REGEX MATCH [[ . Copyright [^*]* Unicode, Inc([^*]|[*][^/])*]] unicode \"\${header}\")
    if(NOT unicode)
        message(FATAL_ERROR [[cannot find Unicode's notice in ConvertUTF.h]])
    endif()
    file(WRITE ${llvm_notice} \"\${debian}\n\" \"llvm/lib/Support/reg*:\n\${bsd}\n\"
        \"llvm/lib/Support/ConvertUTF.cpp:\n\${unicode}\n\")"
    ${deb_only})
install(FILES ${llvm_notice} ${notices})

set(CPACK_INSTALL_CMAKE_PROJECTS
    ${PROJECT_BINARY_DIR} ${PROJECT_NAME} ALL /
    ${PROJECT_BINARY_DIR} ${PROJECT_NAME} service /)

set(CPACK_GENERATOR DEB)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_PACKAGE_CONTACT "The yakjob maintainers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "key-value server that runs mappers next to its data")
set(CPACK_PACKAGE_DESCRIPTION
"yakjobd keeps key-value tables and runs MapReduce jobs over them. Mappers
arrive as LLVM bitcode, and run as native code in a sandbox.

This package has the server, the gateway for other stores' clients, their
systemd units, the yakjob command, and the C client library with its headers.")

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_COMPRESSION_TYPE zstd)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
# The worker opens libatomic only for a mapper that needs it, so dpkg-shlibdeps does not see it.
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "libatomic1, tzdata, systemd | systemd-standalone-sysusers | systemd-sysusers")
# Only to compile mappers from source; the worker has its own LLVM.
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "clang-${LLVM_MAJOR} | clang")
# Newer releases of Debian and Ubuntu keep zones such as US/Eastern there.
string(APPEND CPACK_DEBIAN_PACKAGE_RECOMMENDS ", tzdata-legacy")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "rustc, libsimdjson-dev, bash-completion")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles triggers postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${PROJECT_SOURCE_DIR}/packaging/debian/)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

include(CPack)
