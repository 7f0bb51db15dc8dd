// How a batch is spread over the lanes and the threads.
#pragma once

#include "pyramid.h"

namespace qdwt {
namespace {

constexpr Index GRAIN = 1 << 14;               // pixels below which another thread costs more than it saves
constexpr Index MAX_LANES_BYTES = 1 << 19;     // of a vector of images: larger ones leave the cache
constexpr Index MAX_PRIVATE_BYTES = 1 << 22;   // of an image that one thread takes alone
constexpr double TEAM_EFFICIENCY = 0.85;       // of threads that work on one image

template <class V, Lanes LAYOUT, Direction D>
void run(const Job& job, Workspace& workspace) {
  const Survey<V, LAYOUT> survey(job, workspace);
  const Index images = LAYOUT == IMAGES ? LANES<V> : 1, groups = divide_up(job.batch, images);
  const Index pixels = images * job.height * job.width;

  // Each thread takes whole groups of images, or else all work on one group after another.
  const Index apart = std::clamp<Index>(groups * pixels / GRAIN, 1, std::min(job.threads, groups));
  const Index together = std::clamp<Index>(pixels / GRAIN, 1, job.threads);
  const bool as_team = pixels * Index(sizeof(Scalar<V>)) > MAX_PRIVATE_BYTES ||
                       groups / (TEAM_EFFICIENCY * together) < divide_up(groups, apart);
  const Index threads = as_team ? together : apart, pyramids = as_team ? 1 : threads, own = survey.buffer + survey.spare;
  const Index elements = pyramids * survey.shared + threads * own;
  auto* const scratch = static_cast<Complex<V>*>(workspace.scratch(elements * sizeof(Complex<V>)));

  run_team(threads, [&](Worker& worker, Index seat) {
    const auto transform = [&](Worker& by, Index group) {
      Complex<V>*shared = scratch + seat % pyramids * survey.shared, *mine = scratch + elements - (seat + 1) * own;
      const Pyramid<V, LAYOUT> pyramid(job, survey, by, shared, mine, group * images);
      D == FORWARD ? pyramid.analyse() : pyramid.synthesise();
    };
    if (as_team) {
      for (Index group = 0; group < groups; group++) transform(worker, group);
      return;
    }
    // Tasks that run at the same time lie far apart, or the threads would wait for the same fresh page.
    const Index each = divide_up(groups, threads);
    worker.share(each * threads, [&](Index task) {
      Worker alone;
      if (const Index group = task % threads * each + task / threads; group < groups) transform(alone, group);
    });
  });
}

// Whichever layout leaves fewer lanes idle.
template <class V, Direction D>
void transform(const Job& job, Workspace& workspace) {
  constexpr Index L = LANES<V>;
  const Index columns = job.width / job.members + 1;
  const double by_images = double(job.batch) / (L * divide_up(job.batch, L));
  const double by_neighbours = 0.8 * columns / (L * divide_up(columns, L));
  bool images = job.height * job.width * Index(sizeof(V)) <= MAX_LANES_BYTES && by_images > by_neighbours;
#ifdef TUNE
  if (getenv("LAYOUT")) images = atoi(getenv("LAYOUT"));
#endif
  images ? run<V, IMAGES, D>(job, workspace) : run<V, NEIGHBOURS, D>(job, workspace);
}

template <class Floats, class Doubles>
constexpr Variant variant(const char* name) {
#ifdef TUNE
  return {name, sizeof(Floats), {transform<Floats, FORWARD>}, {transform<Floats, INVERSE>}};
#else
  return {name,
          sizeof(Floats),
          {transform<Floats, FORWARD>, transform<Doubles, FORWARD>},
          {transform<Floats, INVERSE>, transform<Doubles, INVERSE>}};
#endif
}

}  // namespace
}  // namespace qdwt
