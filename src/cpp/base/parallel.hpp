// The one parallel loop. Tasks must write disjoint results: then any thread count gives the same
// bits.
#pragma once

#include <algorithm>
#include <cstddef>
#include <exception>
#include <functional>

namespace aodl {

struct Interrupted : std::exception {};

struct Team {
  int threads = 1;
  std::function<bool()> interrupted;  // asked now and then, on the calling thread only

  Team at_most(std::ptrdiff_t n) const {
    return {static_cast<int>(std::clamp<std::ptrdiff_t>(n, 1, threads)), interrupted};
  }
};

// A borrowed callable of one index. Unlike std::function, it never allocates.
class Task {
 public:
  template <class F>
  Task(const F& f)
      : object_(&f),
        call_([](const void* o, std::ptrdiff_t i) { (*static_cast<const F*>(o))(i); }) {}
  void operator()(std::ptrdiff_t i) const { call_(object_, i); }

 private:
  const void* object_;
  void (*call_)(const void*, std::ptrdiff_t);
};

// Runs task(0) ... task(n - 1), and rethrows the first exception, or Interrupted.
// A thread that finds no task left helps the others' calls of share().
void parallel_for(const Team& team, std::ptrdiff_t n, Task task);

// A loop inside a task: serial while every thread is busy, parallel once some are idle.
void share(std::ptrdiff_t n, Task task);

// Throws Interrupted if the enclosing loop is to stop. Long tasks call it now and then.
void poll();

// OpenMP's thread limit, which OMP_NUM_THREADS and threadpoolctl set; 1 without OpenMP.
int max_threads();

// The processors that OpenMP pins its threads to, or 0 if it was not asked to. It then pins the
// calling thread too, whose affinity no longer tells what the process may use.
int pinned_processors();

// libgomp hangs in a forked child unless its threads end first. LLVM's runtime has fork handlers of
// its own, and deadlocks if it is paused among them. Call once.
void guard_fork();

}  // namespace aodl
