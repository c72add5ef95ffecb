#include "base/parallel.hpp"

#include <atomic>
#include <chrono>
#include <mutex>
#include <thread>

#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef __unix__
#include <dlfcn.h>
#include <pthread.h>
#endif

namespace aodl {
namespace {

using Clock = std::chrono::steady_clock;
using Count = std::ptrdiff_t;
using namespace std::chrono_literals;

// A call of share() that is open to helpers. It lives on its owner's stack.
struct Job {
  Task task;
  Count size;
  std::atomic<Count> next{0};
  std::atomic<int> helpers{0};
  Job* below = nullptr;
};

class Crew {
 public:
  Crew(const Team& team, Count size) : team_(team), size_(size) {}

  void work(Task task) {
    // Small tasks are claimed a few at a time, so that the counter's cache line is not fought over.
    const Count run = std::clamp<Count>(size_ / (64 * Count{team_.threads}), 1, 16);
    ++busy_;
    for (Count first; !stop_ && (first = next_.fetch_add(run)) < size_;) {
      for (Count i = first; i < std::min(first + run, size_); ++i) attempt(task, i);
    }
    --busy_;
    for (auto last = Clock::now(); busy_ > 0;) {
      ask();
      if (help()) last = Clock::now();
      if (Clock::now() - last < 2ms) {
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(100us);
      }
    }
  }

  bool has_idle() const { return team_.threads > 1 && next_ >= size_; }

  void offer(Job& job) {
    {
      const std::lock_guard lock(mutex_);
      job.below = jobs_;
      jobs_ = &job;
      ++open_;
    }
    drain(job);
    {
      const std::lock_guard lock(mutex_);
      Job** link = &jobs_;
      while (*link != &job) link = &(*link)->below;
      *link = job.below;
      --open_;
    }
    while (job.helpers > 0) std::this_thread::yield();
    check();
  }

  void check() {
    ask();
    if (stop_) throw Interrupted();
  }

  void finish() const {
    if (failure_) std::rethrow_exception(failure_);
    if (stop_) throw Interrupted();
  }

 private:
  void ask() {
    if (std::this_thread::get_id() != caller_ || !team_.interrupted || stop_) return;
    if (Clock::now() < due_) return;
    if (team_.interrupted()) stop_ = true;
    due_ = Clock::now() + 50ms;
  }

  // No exception may leave an OpenMP region.
  void attempt(Task task, Count i) noexcept {
    try {
      check();
      task(i);
    } catch (const Interrupted&) {
      stop_ = true;
    } catch (...) {
      const std::lock_guard lock(mutex_);
      if (!stop_.exchange(true)) failure_ = std::current_exception();
    }
  }

  void drain(Job& job) {
    for (Count i; !stop_ && (i = job.next++) < job.size;) attempt(job.task, i);
  }

  bool help() {
    if (open_ == 0) return false;
    std::unique_lock lock(mutex_, std::try_to_lock);
    if (!lock) return false;
    Job* job = jobs_;
    while (job && job->next >= job->size) job = job->below;
    if (!job) return false;
    ++job->helpers;
    lock.unlock();
    drain(*job);
    --job->helpers;
    return true;
  }

  const Team& team_;
  const Count size_;
  const std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point due_ = Clock::now() + 50ms;
  std::atomic<bool> stop_{false};
  alignas(64) std::atomic<Count> next_{0};
  std::atomic<int> busy_{0}, open_{0};
  std::mutex mutex_;
  Job* jobs_ = nullptr;
  std::exception_ptr failure_;
};

thread_local Crew* current = nullptr;

#if defined(_OPENMP) && defined(__unix__)
// Whether the runtime is LLVM's or Intel's. They can stand in for libgomp, so the compiler cannot
// tell.
bool runtime_survives_fork() {
  Dl_info library;
  if (!dladdr(reinterpret_cast<void*>(&omp_get_max_threads), &library)) return false;
  void* const handle = dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  return handle && dlsym(handle, "__kmpc_fork_call");
}
#endif

}  // namespace

void parallel_for(const Team& team, Count n, Task task) {
  Crew crew(team, n);
#ifdef _OPENMP
#pragma omp parallel num_threads(team.threads) if (team.threads > 1)
#endif
  {
    Crew* const outer = current;
    current = &crew;
    crew.work(task);
    current = outer;
  }
  crew.finish();
}

void share(Count n, Task task) {
  Crew* const crew = current;
  Count i = 0;
  for (; i < n && !(crew && crew->has_idle() && i + 1 < n); ++i) {
    if (crew) crew->check();
    task(i);
  }
  if (i == n) return;
  Job job{task, n, {i}};
  crew->offer(job);
}

void poll() {
  if (current) current->check();
}

int max_threads() {
#ifdef _OPENMP
  return omp_get_max_threads();
#else
  return 1;
#endif
}

int pinned_processors() {
#ifdef _OPENMP
  if (omp_get_proc_bind() == omp_proc_bind_false) return 0;
  int count = 0;
  for (int place = 0; place < omp_get_num_places(); ++place)
    count += omp_get_place_num_procs(place);
  return std::min(count, omp_get_num_procs());
#else
  return 0;
#endif
}

void guard_fork() {
#if defined(_OPENMP) && defined(__unix__)
  if (runtime_survives_fork()) return;
  pthread_atfork([] { omp_pause_resource_all(omp_pause_hard); }, nullptr, nullptr);
#endif
}

}  // namespace aodl
