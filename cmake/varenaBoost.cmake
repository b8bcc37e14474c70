# varena_find_boost(<QUIET or REQUIRED>) sets `varena_boost` to the target with Boost's headers, or
# to nothing. A target that the project has already comes first. FindBoost also finds headers that
# have no package files.
cmake_policy(PUSH)
if(POLICY CMP0167)
  cmake_policy(SET CMP0167 OLD)
endif()
macro(varena_find_boost mode)
  if(NOT TARGET Boost::interprocess AND NOT TARGET Boost::headers AND NOT TARGET Boost::boost)
    find_package(Boost 1.74 ${mode})
  endif()
  set(varena_boost "")
  foreach(varena_target_ Boost::boost Boost::headers Boost::interprocess)
    if(TARGET ${varena_target_})
      set(varena_boost ${varena_target_})
    endif()
  endforeach()
endmacro()
cmake_policy(POP)
