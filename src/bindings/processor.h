// Which of the core's instruction sets this processor runs. The build asks too.
#pragma once

#include <string.h>

static inline int aodl_processor_runs(const char* isa) {
#ifdef __x86_64__
  if (!strcmp(isa, "avx2")) return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (!strcmp(isa, "avx512")) {
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  }
#endif
  return !strcmp(isa, "baseline");
}
