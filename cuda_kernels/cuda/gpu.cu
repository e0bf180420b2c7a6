// Launches the kernel on a GPU: once a window, on the caller's stream, without waiting for it.
#include <cuda_runtime.h>

#define TSNN_TARGET gpu
#include "cuda/kernel.h"

namespace tsnn {
namespace {

struct GpuThread {
  __device__ int index() const { return threadIdx.x; }
  __device__ int count() const { return blockDim.x; }
  __device__ int block() const { return blockIdx.x; }
  __device__ void sync() const { __syncthreads(); }
  __device__ void atomic_or(uint32_t& word, uint32_t bits) const { atomicOr(&word, bits); }
};

__global__ void __launch_bounds__(kMostThreads, 1)
    window(const __grid_constant__ Arguments arguments) {
  extern __shared__ __align__(16) uint32_t shared[];
  gpu::window_kernel(arguments, GpuThread{}, shared);
}

void check(cudaError_t status) {
  if (status != cudaSuccess)
    throw std::runtime_error(std::string("CUDA: ") + cudaGetErrorString(status));
}

}  // namespace

std::string cuda_obstacle() {
  int version = 0, devices = 0;
  if (cudaDriverGetVersion(&version) != cudaSuccess || version == 0)
    return "no NVIDIA driver is installed";
  cudaError_t status = cudaGetDeviceCount(&devices);
  if (status == cudaErrorInsufficientDriver)
    return "the NVIDIA driver is older than the CUDA toolkit that built the extension";
  if (status != cudaSuccess || devices == 0) return "the NVIDIA driver finds no device";
  cudaFuncAttributes attributes;
  status = cudaFuncGetAttributes(&attributes, window);
  if (status != cudaSuccess)
    return std::string("the device cannot run the kernel: ") + cudaGetErrorString(status);
  return "";
}

void run_on_gpu(const Launch& launch, int device, uintptr_t stream) {
  check(cudaSetDevice(device));
  window<<<launch.blocks, launch.threads, launch.shared_bytes,
           reinterpret_cast<cudaStream_t>(stream)>>>(launch.arguments);
  check(cudaGetLastError());
}

}  // namespace tsnn
