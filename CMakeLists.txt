cmake_minimum_required(VERSION 3.24)
project(torchsnn_rl LANGUAGES CXX)

option(TORCHSNN_CUDA "Compile the CUDA driver if nvcc is found" ON)
option(TORCHSNN_SANITIZE "Compile with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

if(TORCHSNN_CUDA)
  include(cuda_kernels/cuda/toolkit.cmake)
endif()

# Results must not depend on the instruction set, so the compiler may fuse no arithmetic itself.
add_library(options INTERFACE)
target_include_directories(options INTERFACE cuda_kernels)
set(flags -ffp-contract=off -fno-math-errno -fwrapv -Wall -Wextra)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  # GCC 12 raises these on its own intrinsics, and on the alignment of vector types.
  list(APPEND flags -Wno-maybe-uninitialized -Wno-uninitialized -Wno-ignored-attributes -Wno-psabi)
endif()
if(TORCHSNN_SANITIZE)
  list(APPEND flags -O0 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_link_options(options INTERFACE -fsanitize=address,undefined)
endif()
target_compile_options(options INTERFACE "$<$<COMPILE_LANGUAGE:CXX>:${flags}>")

nanobind_add_module(_native NOMINSIZE NOSTRIP
  cuda_kernels/bindings.cpp cuda_kernels/checks.cpp cuda_kernels/cpu/driver.cpp)
target_link_libraries(_native PRIVATE options Threads::Threads)

function(add_instruction_set name)
  add_library(${name} OBJECT cuda_kernels/cpu/worker.cpp)
  target_compile_definitions(${name} PRIVATE TSNN_TARGET=${name})
  target_compile_options(${name} PRIVATE ${ARGN})
  target_link_libraries(${name} PRIVATE options)
  target_link_libraries(_native PRIVATE ${name})
endfunction()

# The baseline comes first: of a standard template that all three use, the linker keeps that copy.
add_instruction_set(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(avx2_flags -mavx2 -mfma -mbmi -mbmi2 -mtune=skylake)
  add_instruction_set(avx2 ${avx2_flags})
  add_instruction_set(avx512 ${avx2_flags} -mavx512f -mavx512bw -mavx512dq -mavx512vl)
endif()

if(CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  target_sources(_native PRIVATE cuda_kernels/cuda/emulator.cpp)
  target_compile_definitions(_native PRIVATE TSNN_EMULATOR)
endif()

if(cuda_works)
  target_sources(_native PRIVATE cuda_kernels/cuda/gpu.cu)
  target_compile_definitions(_native PRIVATE TSNN_CUDA)
  target_compile_options(_native PRIVATE
    "$<$<COMPILE_LANGUAGE:CUDA>:--options-file=${CMAKE_SOURCE_DIR}/cuda_kernels/cuda/nvcc.options;--threads=0>")
  set_target_properties(_native PROPERTIES CUDA_RUNTIME_LIBRARY Static)
  message(STATUS "torchsnn-rl: compiling the CUDA driver for ${CMAKE_CUDA_ARCHITECTURES}")
elseif(TORCHSNN_CUDA)
  message(WARNING "torchsnn-rl: found no working nvcc 12.1 or newer, so the CUDA driver is not compiled")
endif()

install(TARGETS _native LIBRARY DESTINATION torchsnn_rl)
