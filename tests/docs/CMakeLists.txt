include(ManualPages.cmake)
file(GLOB pages CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/docs/*.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${pages})

manual_pages(${pages})
foreach(program IN LISTS manual_programs)
  varena_own_target(${program})
endforeach()
