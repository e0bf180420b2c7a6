# Finds nvcc and chooses the GPUs to compile for. Sets `cuda_works`.
#
# A miss is never cached, so a toolkit that is installed later is found by the next build.
if(CMAKE_CUDA_COMPILER)
  set(nvcc "${CMAKE_CUDA_COMPILER}")
elseif(DEFINED ENV{CUDACXX})
  set(nvcc "$ENV{CUDACXX}")
else()
  find_program(nvcc nvcc NO_CACHE
    HINTS ENV CUDA_HOME ENV CUDA_PATH PATHS /usr/local/cuda /opt/cuda PATH_SUFFIXES bin)
endif()

function(output_of variable)
  execute_process(COMMAND ${ARGN} OUTPUT_VARIABLE text RESULT_VARIABLE failed ERROR_QUIET)
  if(failed)
    set(text "")
  endif()
  set(${variable} "${text}" PARENT_SCOPE)
endfunction()

output_of(about "${nvcc}" --version)
if(NOT about MATCHES "release ([0-9.]+)" OR CMAKE_MATCH_1 VERSION_LESS 12.1)
  return()
endif()
# An nvcc that refuses the host's compiler must not stop the build of the other backends.
file(WRITE "${CMAKE_BINARY_DIR}/probe.cu" "int main() {}\n")
execute_process(COMMAND "${nvcc}" -c probe.cu WORKING_DIRECTORY "${CMAKE_BINARY_DIR}"
  RESULT_VARIABLE failed)
if(failed)
  return()
endif()

# Machine code for the GPUs of this machine, or else for each family from Turing on.
# A driver older than the toolkit cannot compile PTX, so that is only for GPUs still to come.
if(NOT DEFINED ENV{CUDAARCHS})
  output_of(known "${nvcc}" --list-gpu-code)
  output_of(local nvidia-smi --query-gpu=compute_cap --format=csv,noheader)
  string(REPLACE "." "" local "${local}")
  string(REGEX MATCHALL "[0-9]+" local "${local}")
  foreach(wanted IN ITEMS "${local}" "75;80;90;100;120")
    if(NOT chosen)
      foreach(number IN LISTS wanted)
        if(known MATCHES "sm_${number}[^0-9]")
          list(APPEND chosen ${number}-real)
          set(newest ${number})
        endif()
      endforeach()
    endif()
  endforeach()
  list(REMOVE_DUPLICATES chosen)
  set(CMAKE_CUDA_ARCHITECTURES ${chosen} ${newest}-virtual)
else()
  set(CMAKE_CUDA_ARCHITECTURES "$ENV{CUDAARCHS}")
endif()

unset(CMAKE_CUDA_COMPILER CACHE)
set(CMAKE_CUDA_COMPILER "${nvcc}")
enable_language(CUDA)
set(cuda_works ON)
