// How a batch is spread over the lanes and the threads.
#pragma once

#include "pyramid.h"

namespace qdwt {
namespace {

constexpr Index GRAIN = 1 << 14;               // pixels below which another thread costs more than it saves
constexpr Index MAX_GROUP_BYTES = 2 << 20;     // of the images in a vector's lanes: more would leave the cache
constexpr Index MAX_AT_ONCE_BYTES = 16 << 20;  // of larger images that are in work at once, which bounds the scratch
constexpr double TEAM_COST = 1.2;              // of threads passing an image's data among themselves
constexpr double NEIGHBOURS_COST = 1.25;       // of that layout's extra transposes and wider filters

// A group is what one pyramid takes: an image, or one in each lane. Each thread takes whole groups, or else they all
// work on one group after another, as a team.
struct Schedule {
  Index images, groups, threads;
  bool as_team;
  double time;  // in that of one image on one thread

  Schedule(const Job& job, Index group_size, Index scalar_bytes)
      : images(group_size), groups(divide_up(job.batch, images)) {
    const Index pixels = images * job.height * job.width, bytes = pixels * scalar_bytes;
    const Index at_once = bytes <= MAX_GROUP_BYTES ? groups : std::clamp<Index>(MAX_AT_ONCE_BYTES / bytes, 1, groups);
    const Index apart = std::clamp<Index>(groups * pixels / GRAIN, 1, std::min(job.threads, at_once));
    const Index together = std::clamp<Index>(pixels / GRAIN, 1, job.threads);
    const double time_apart = double(divide_up(groups, apart)), time_together = TEAM_COST * groups / together;
    as_team = time_together < time_apart;
    threads = as_team ? together : apart;
    time = images * std::min(time_apart, time_together);
  }
};

template <class V, Lanes LAYOUT, Direction D>
void run(const Job& job, const Schedule& schedule, Workspace& workspace) {
  const Extents<V, LAYOUT> extents(job, workspace);
  const Index pyramids = schedule.as_team ? 1 : schedule.threads, own = extents.buffer + extents.spare;
  const Index elements = pyramids * extents.shared + schedule.threads * own;
  auto* const scratch = static_cast<Complex<V>*>(workspace.scratch(elements * sizeof(Complex<V>)));

  run_team(schedule.threads, [&](Worker& worker, Index seat) {
    Complex<V>* const shared = scratch + seat % pyramids * extents.shared;
    Complex<V>* const mine = scratch + elements - (seat + 1) * own;
    Worker alone;
    Worker &over_groups = schedule.as_team ? alone : worker, &within_group = schedule.as_team ? worker : alone;
    over_groups.share(schedule.groups, [&](Index group) {
      const Pyramid<V, LAYOUT> pyramid(job, extents, within_group, shared, mine, group * schedule.images);
      D == FORWARD ? pyramid.analyse() : pyramid.synthesise();
    });
  });
}

// In the layout that promises to be the quicker.
template <class V, Direction D>
void transform(const Job& job, Workspace& workspace) {
  constexpr Index L = LANES<V>;
  const Schedule images(job, L, sizeof(Scalar<V>)), neighbours(job, 1, sizeof(Scalar<V>));
  const Index columns = job.width / job.members + 1;
  const double padding = double(L * divide_up(columns, L)) / columns;
  const bool fits = job.height * job.width * Index(sizeof(V)) <= MAX_GROUP_BYTES;
  if (fits && images.time < NEIGHBOURS_COST * padding * neighbours.time) run<V, IMAGES, D>(job, images, workspace);
  else run<V, NEIGHBOURS, D>(job, neighbours, workspace);
}

}  // namespace
}  // namespace qdwt
