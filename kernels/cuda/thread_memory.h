// Where a thread that steps a track keeps it.

#include "cuda/queue.h"
#include "machine/real.h"
#include "numbers/words.h"

// A block may have 48 kB of shared memory. With one warp in it, each thread gets 191 doubles. That memory limits the
// blocks that run at once, so the compiler is told not to save registers for more.
#define GP_WARP_KERNEL extern "C" __global__ __launch_bounds__(kWarp, 1) void

template <class Record>
class ThreadMemory {
 public:
  GP_INLINE Record& record() {
    if constexpr (sizeof(Words<kStride>) * kWarp <= 48 * 1024) {
      __shared__ Real words[kWarp][kStride];
      return *reinterpret_cast<Record*>(words[threadIdx.x]);
    } else {
      return local_;  // as for the derivatives by each of many magnets
    }
  }

 private:
  static constexpr int kStride = kWordsOf<Record> | 1;  // an odd one is free of bank conflicts
  Record local_;
};
