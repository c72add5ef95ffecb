#include "base/parallel.hpp"

#include <atomic>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>

#include "base/trace.hpp"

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

// The time for which this thread has had a processor.
Clock::duration thread_time() {
#ifdef CLOCK_THREAD_CPUTIME_ID
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return std::chrono::seconds(now.tv_sec) + std::chrono::nanoseconds(now.tv_nsec);
#else
  return Clock::now().time_since_epoch();
#endif
}

thread_local Clock::duration waited{};  // by this thread, for others, so far

// Most waits are short, and on a busy machine a yield gives the processor away for a whole slice.
template <class Ready>
void wait_until(const Ready& ready) {
  if (ready()) return;
  const auto start = Clock::now();
  while (!ready()) {
    const auto long_for = Clock::now() - start;
    if (long_for > 2ms) {
      std::this_thread::sleep_for(100us);
    } else if (long_for > 200us) {
      std::this_thread::yield();
    }
  }
  waited += Clock::now() - start;
}

// OpenMP ends a region only when each thread has come, and on busy processors one may be kept away
// for longer than the whole loop takes. So a caller keeps account of what help saves and what
// waiting for it costs, and works off a debt by staying alone for a while.
class Account {
 public:
  bool is_in_debt() const { return Clock::now() < alone_until_; }

  void add(Clock::duration saved) {
    credit_ = std::min<Clock::duration>(credit_ + saved, 10ms);
    if (credit_ >= 0ms) return;
    // One stall says little, since even an idle machine has them. One that comes back soon does.
    const auto now = Clock::now();
    const int interest = now < alone_until_ + 250ms ? 16 : 1;
    alone_until_ = now + std::min<Clock::duration>(-interest * credit_, 500ms);
    credit_ = 0ms;
  }

 private:
  Clock::duration credit_ = 2ms;
  Clock::time_point alone_until_;
};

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

  bool has_tasks() const { return !stop_ && next_ < size_; }
  bool is_caller() const { return std::this_thread::get_id() == caller_; }
  bool has_idle() const { return idle_ > 0; }

  // Small tasks are claimed a few at a time, so that the counter's cache line is not fought over.
  void claim(Task task) {
    const Count run = std::clamp<Count>(size_ / (64 * Count{team_.threads}), 1, 16);
    const Count first = next_.fetch_add(run);
    for (Count i = first; i < std::min(first + run, size_); ++i) attempt(task, i);
  }

  void work(Task task) {
    ++busy_;
    while (has_tasks()) claim(task);
    --busy_;
    ++idle_;
    while (busy_ > 0) {
      wait_until([&] {
        ask();
        return open_ > 0 || busy_ == 0;
      });
      help();
    }
  }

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
    }
    wait_until([&] { return job.helpers == 0; });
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
    if (!is_caller() || !team_.interrupted || stop_) return;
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
    for (Count i; (i = job.next++) < job.size;) {
      if (i == job.size - 1) --open_;
      attempt(job.task, i);
    }
  }

  void help() {
    if (open_ == 0) return;
    std::unique_lock lock(mutex_, std::try_to_lock);
    if (!lock) return;
    Job* job = jobs_;
    while (job && job->next >= job->size) job = job->below;
    if (!job) return;
    ++job->helpers;
    lock.unlock();
    drain(*job);
    --job->helpers;
  }

  const Team& team_;
  const Count size_;
  const std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point due_ = Clock::now() + 50ms;
  std::atomic<bool> stop_{false};
  alignas(64) std::atomic<Count> next_{0};
  std::atomic<int> busy_{0}, idle_{0};
  alignas(64) std::atomic<int> open_{0};  // jobs with tasks that nobody has taken
  std::mutex mutex_;
  Job* jobs_ = nullptr;
  std::exception_ptr failure_;
};

thread_local Crew* current = nullptr;
bool lost_threads = false;  // in a fork, where OpenMP would wait for its parent's threads

thread_local std::optional<Trace> trace;

void run_traced(int opening, Count n, Task task) {
  const auto record = [](int event) {
    trace->emplace_back(std::chrono::nanoseconds(thread_time()).count(), event);
  };
  record(opening);
  for (Count i = 0; i < n; ++i) {
    record(kTaskBegins);
    task(i);
  }
  record(kLoopEnds);
}

// Works on OpenMP's threads. Returns the time that the others worked, less what the caller waited.
Clock::duration work_together(Crew& crew, Task task, [[maybe_unused]] int threads) {
  std::atomic<Clock::rep> saved{0};
  const auto start = Clock::now();
#ifdef _OPENMP
#pragma omp parallel num_threads(threads)
#endif
  {
    const auto time = [&] {
      return (crew.is_caller() ? Clock::now() - start : thread_time()) - waited;
    };
    const auto before = time();
    Crew* const outer = std::exchange(current, &crew);
    crew.work(task);
    current = outer;
    saved += std::max(time() - before, Clock::duration{}).count();
  }
  return Clock::duration(saved) - (Clock::now() - start);
}

#if defined(_OPENMP) && defined(__unix__)
// Whether the runtime is LLVM's or Intel's. They can stand in for libgomp, so the compiler cannot
// tell.
bool runtime_is_llvm() {
  Dl_info library;
  if (!dladdr(reinterpret_cast<void*>(&omp_get_max_threads), &library)) return false;
  void* const handle = dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  return handle && dlsym(handle, "__kmpc_fork_call");
}
#endif

}  // namespace

void parallel_for(const Team& team, Count n, Task task) {
  if (trace) return run_traced(team.threads, n, task);
  thread_local Account account;
  Crew crew(team, n);
  Crew* const outer = std::exchange(current, &crew);
  while (crew.has_tasks() && (team.threads == 1 || lost_threads || account.is_in_debt()))
    crew.claim(task);
  current = outer;
  if (crew.has_tasks()) account.add(work_together(crew, task, team.threads));
  crew.finish();
}

void share(Count n, Task task) {
  if (trace) return run_traced(kSharedLoopBegins, n, task);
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

void start_trace() { trace.emplace(); }

Trace stop_trace() { return std::exchange(trace, std::nullopt).value_or(Trace{}); }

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
  if (!runtime_is_llvm()) {
    pthread_atfork([] { omp_pause_resource_all(omp_pause_hard); }, nullptr, nullptr);
    return;
  }
  // Importing scikit-learn sets this variable to FALSE, which turns off the runtime's own handlers.
  pthread_atfork(nullptr, nullptr, [] {
    const char* const handlers = std::getenv("KMP_INIT_AT_FORK");
    lost_threads = lost_threads || (handlers && !std::strchr("Tt1Yy", handlers[0]));
  });
#endif
}

}  // namespace aodl
