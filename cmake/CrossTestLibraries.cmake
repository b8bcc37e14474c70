# GoogleTest comes as source. Debian has RapidCheck only compiled, so `./run aarch64` unpacks the
# target's package into VARENA_CROSS_ROOT.
set(INSTALL_GTEST OFF)
set(saved_warnings ${CMAKE_COMPILE_WARNING_AS_ERROR})
set(CMAKE_COMPILE_WARNING_AS_ERROR OFF)
add_subdirectory(/usr/src/googletest googletest EXCLUDE_FROM_ALL SYSTEM)
set(CMAKE_COMPILE_WARNING_AS_ERROR ${saved_warnings})

set(VARENA_CROSS_ROOT ${PROJECT_BINARY_DIR}/root CACHE PATH "Where the target's packages are unpacked")
find_library(RAPIDCHECK_LIBRARY rapidcheck REQUIRED NO_DEFAULT_PATH
             PATHS ${VARENA_CROSS_ROOT}/usr/lib/${CMAKE_LIBRARY_ARCHITECTURE})
add_library(rapidcheck UNKNOWN IMPORTED)
set_target_properties(rapidcheck PROPERTIES IMPORTED_LOCATION ${RAPIDCHECK_LIBRARY}
                                            INTERFACE_INCLUDE_DIRECTORIES ${VARENA_CROSS_ROOT}/usr/include)
