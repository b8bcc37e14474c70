# Makes the target rapidjson_headers. Debian 12's RapidJSON has an assignment operator, never used,
# that Clang 19 refuses. So a copy of that header without it comes first in the path.
if(NOT TARGET rapidjson_headers)
  find_path(RAPIDJSON_INCLUDE_DIR rapidjson/document.h REQUIRED)
  file(READ ${RAPIDJSON_INCLUDE_DIR}/rapidjson/document.h document)
  string(REGEX REPLACE "GenericStringRef& operator=[^\n]*length = rhs.length[^\n]*" "" document "${document}")
  file(CONFIGURE OUTPUT ${CMAKE_BINARY_DIR}/mended/rapidjson/document.h CONTENT "@document@" @ONLY)
  add_library(rapidjson_headers INTERFACE)
  target_include_directories(rapidjson_headers SYSTEM INTERFACE ${CMAKE_BINARY_DIR}/mended)
  # For the copy's own includes. As the last path, it cannot hide a standard header.
  target_compile_options(rapidjson_headers INTERFACE "SHELL:-idirafter ${RAPIDJSON_INCLUDE_DIR}/rapidjson")
endif()
