// A record of the parallel loops and their tasks, from which bench/scaling.py projects the time on
// more cores than the machine has.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

namespace aodl {

// An event is the thread's processor time in nanoseconds, and one of these. A positive number
// instead opens a parallel_for() of at most that many threads.
enum TraceEvent { kTaskBegins = 0, kLoopEnds = -1, kSharedLoopBegins = -2 };
using Trace = std::vector<std::pair<std::int64_t, int>>;

// In between, this thread runs all tasks of its loops itself, and records them.
void start_trace();
Trace stop_trace();

}  // namespace aodl
