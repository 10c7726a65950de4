cmake_minimum_required(VERSION 3.18)
project(examples C Fortran)
find_package(sharedmap REQUIRED)

add_executable(cart_halo cart_halo.c)
target_link_libraries(cart_halo sharedmap::sharedmap)
add_executable(ring ring.f90)
target_link_libraries(ring sharedmap::fortran)
