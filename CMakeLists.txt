cmake_minimum_required(VERSION 3.16)
project(marine_align)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/AlignmentStatus.msg
  msg/Finding.msg
  DEPENDENCIES geometry_msgs std_msgs)

# The generator has already made a Python package of this name, for the messages, and
# ament_python_install_package refuses a second. So the sources are installed into it.
ament_get_python_install_dir(python_dir)
install(DIRECTORY marine_align/ DESTINATION ${python_dir}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE)
# A plain install skips a file whose time is within a second of the generator's empty one.
install(CODE "configure_file(\"${CMAKE_CURRENT_SOURCE_DIR}/marine_align/__init__.py\"
  \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/${PROJECT_NAME}/__init__.py\" COPYONLY)")
install(DIRECTORY msg/ DESTINATION ${python_dir}/${PROJECT_NAME}/definitions)

foreach(node coarse_alignment fine_alignment play_recording watch)
  set(module main)
  if(node STREQUAL "watch")
    set(module watch)
  endif()
  configure_file(scripts/node.in ${node} @ONLY)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/${node} DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS scripts/marine-align DESTINATION bin)
install(PROGRAMS scripts/marine-align DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

if(BUILD_TESTING AND EXISTS ${CMAKE_CURRENT_SOURCE_DIR}/test)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(tests test
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
    TIMEOUT 3600)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
