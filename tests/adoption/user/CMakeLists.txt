# A user's project. It gets varena from VARENA_GIT, from VARENA_SOURCE, or else by find_package.
cmake_minimum_required(VERSION 3.25)
project(user CXX)

if(VARENA_GIT)
  include(FetchContent)
  FetchContent_Declare(varena GIT_REPOSITORY ${VARENA_GIT} GIT_TAG main)
  FetchContent_MakeAvailable(varena)
elseif(VARENA_SOURCE)
  add_subdirectory(${VARENA_SOURCE} varena)
else()
  find_package(varena 1.0 REQUIRED)
endif()

add_executable(engine engine.cpp)
target_compile_options(engine PRIVATE -fno-exceptions -fno-rtti)
target_link_libraries(engine PRIVATE varena::threading)

if(TARGET varena::varena)
  add_library(plugin SHARED plugin.cpp)
  target_link_libraries(plugin PRIVATE varena::varena)
  add_executable(everything everything.cpp)
  target_link_libraries(everything PRIVATE plugin)
endif()
