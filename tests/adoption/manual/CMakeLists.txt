# The code in the manual under MANUAL, as a user's project.
cmake_minimum_required(VERSION 3.25)
project(manual CXX)
find_package(varena 1.0 REQUIRED)
enable_testing()

include(../../docs/ManualPages.cmake)
file(GLOB pages ${MANUAL}/README.md ${MANUAL}/docs/*.md)
manual_pages(${pages})
