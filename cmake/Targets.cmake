# How varena's own targets are compiled. None of these flags reaches a user's target.

function(varena_own_target target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  # The library throws even if the project around it turns exceptions off.
  target_compile_options(${target} PRIVATE -fexceptions)
  if(NOT PROJECT_IS_TOP_LEVEL)
    # A parent's warnings are for its own code.
    target_compile_options(${target} PRIVATE -w)
    set_target_properties(${target} PROPERTIES SYSTEM ON)
  else()
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Wconversion
                                             -Wsign-conversion -Wold-style-cast)
    if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
      # GCC 12 sees an overlap inside its own operator+ for a literal and a std::string.
      target_compile_options(${target} PRIVATE -Wno-restrict)
    endif()
  endif()
endfunction()

function(varena_publish name)
  add_library(varena::${name} ALIAS varena_${name})
  set_target_properties(varena_${name} PROPERTIES EXPORT_NAME ${name})
  set_property(GLOBAL APPEND PROPERTY VARENA_LIBRARIES varena_${name})
endfunction()

# varena_library(<name> <source>...) makes varena::<name>, with this layer's headers.
function(varena_library name)
  add_library(varena_${name} ${ARGN})
  varena_own_target(varena_${name})
  varena_publish(${name})
  target_include_directories(
    varena_${name} PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                          $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  # A unique symbol would keep a plugin from ever being unloaded.
  target_compile_options(varena_${name} PRIVATE -fno-semantic-interposition
                                                $<$<CXX_COMPILER_ID:GNU>:-fno-gnu-unique>)
  if(BUILD_SHARED_LIBS)
    # Inline code in the headers calls into all of the library, whatever a parent hides of its own.
    target_compile_options(varena_${name} PRIVATE -fvisibility=default)
    set_target_properties(varena_${name} PROPERTIES CXX_VISIBILITY_PRESET default)
  endif()
  # Fast paths are inline, so a program is tied to the minor version that it was compiled against.
  set_target_properties(
    varena_${name}
    PROPERTIES POSITION_INDEPENDENT_CODE ON
               VERSION ${PROJECT_VERSION}
               SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
               INSTALL_RPATH $ORIGIN)
endfunction()

# varena_program(<target> <source>...)
function(varena_program target)
  add_executable(${target} ${ARGN})
  varena_own_target(${target})
  file(RELATIVE_PATH to_libraries ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
  set_target_properties(${target} PROPERTIES INSTALL_RPATH $ORIGIN/${to_libraries})
endfunction()
