# Each optional part is built if its packages are there. Setting its option to ON makes a missing
# package an error, and OFF leaves the part out.

find_package(Threads REQUIRED)
include(${CMAKE_CURRENT_LIST_DIR}/varenaBoost.cmake)

# varena_optional_part(<option> <description> [DEFAULT <bool>] PACKAGES "<find_package args>"...)
macro(varena_optional_part option description)
  cmake_parse_arguments(part "" "DEFAULT" "PACKAGES" ${ARGN})
  if(DEFINED ${option})
    set(part_mode REQUIRED)
    set(part_found ${${option}})
  else()
    set(part_mode QUIET)
    set(part_found ${part_DEFAULT})
  endif()
  foreach(part_package IN LISTS part_PACKAGES)
    separate_arguments(part_package)
    list(GET part_package 0 part_name)
    if(part_found)
      if(part_name STREQUAL "Boost")
        varena_find_boost(${part_mode})
        set(Boost_FOUND ${varena_boost})
      else()
        find_package(${part_package} ${part_mode})
      endif()
      if(NOT ${part_name}_FOUND)
        message(STATUS "varena: ${part_name} was not found, so ${description} is left out")
        set(part_found OFF)
      endif()
    endif()
  endforeach()
  set(${option} ${part_found})
endmacro()

varena_optional_part(VARENA_WITH_TBB "varena::tbb" DEFAULT ON PACKAGES "TBB 2021.5 CONFIG")
varena_optional_part(VARENA_WITH_SHARED "varena::shared" DEFAULT ON PACKAGES Boost)

if(NOT VARENA_WITH_SHARED)
  set(VARENA_BUILD_CLI OFF)
endif()
set(varena_program_packages "CLI11 CONFIG" "fmt CONFIG" "nlohmann_json CONFIG")
varena_optional_part(VARENA_BUILD_CLI "the varena command" DEFAULT ${PROJECT_IS_TOP_LEVEL}
                     PACKAGES ${varena_program_packages})

if((VARENA_BUILD_DEMO OR VARENA_BUILD_STRESS OR VARENA_BUILD_BENCH)
   AND NOT (VARENA_WITH_TBB AND VARENA_BUILD_CLI))
  message(FATAL_ERROR "The demo, the stress program and the benchmarks need oneTBB, Boost, CLI11, "
                      "fmt and nlohmann-json. Install them (./run does), or turn off "
                      "VARENA_BUILD_DEMO, VARENA_BUILD_STRESS and VARENA_BUILD_BENCH.")
endif()
