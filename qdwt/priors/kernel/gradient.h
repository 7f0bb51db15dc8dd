// The order of the levels' steps, their memory, and who does what. Threads share an image's rows, unless there are
// small images enough to give each thread its own.
#pragma once

#include "level.h"

namespace qdwt {
namespace {

constexpr Index SMALL_IMAGE = 128 * 128;

// The maps of one image at a time, and one thread's spare rows.
class Pyramid {
 public:
  Pyramid(const Job& job, const Weights* weights, Arena& arena) : job(job) {
    for (Index i = 0; i < LEVELS; i++) {
      Level& level = levels[i];
      level.job = &job, level.weights = weights ? weights + i : nullptr, level.stride = 2 << i;
      level.finer = i > 0 ? &level - 1 : nullptr, level.coarser = i + 1 < LEVELS ? &level + 1 : nullptr;
      level.height = i ? level.finer->rows : job.height, level.width = i ? level.finer->columns : job.width;
      level.rows = cells(job.height, i), level.columns = cells(job.width, i);
      level.take_memory(arena);
    }
  }

  static Index cells(Index length, Index level) { return divide_up(length, 1 << LEVELS) << (LEVELS - 1 - level); }

  void run(Index image, Worker& worker, float* spare) {
    for (Index part = 0; part < job.parts; part++) {
      const Index start = (part * job.batch + image) * job.height * job.width;
      levels[0].image[part] = {const_cast<float*>(job.images) + start, job.width};
      levels[0].in_image[part] = {job.result + start, job.width};
    }
    const auto each_row = [&](Index i, void (Level::*step)(Index, float*) const) {
      worker.share(levels[i].rows, [&](Index y) { (levels[i].*step)(y, spare); });
    };
    for (Index i = 0; i < LEVELS; i++) each_row(i, &Level::read);
    for (Index i = LEVELS - 1; i >= 0; i--) each_row(i, &Level::mix);
    for (Index i = 0; i < LEVELS; i++) {
      if (i > 0) each_row(i, &Level::reverse_up);
      each_row(i, &Level::reverse_mix);
    }
    for (Index i = LEVELS - 1; i >= 0; i--) {
      each_row(i, &Level::reverse_read);
      worker.share(levels[i].height, [&](Index y) { levels[i].gather(y, spare); });
    }
  }

 private:
  const Job& job;
  Level levels[LEVELS];
};

void find_gradient(const Job& job, Scratch& scratch) {
  const bool apart = job.batch >= job.threads && job.height * job.width <= SMALL_IMAGE;
  Arena counter{nullptr};
  Pyramid(job, nullptr, counter);
  const Index map_floats = counter.used;
  const Index spare_floats = divide_up(Level::thread_floats(Pyramid::cells(job.width, 0)), W) * W;
  const Index floats = (apart ? job.threads : 1) * map_floats + job.threads * spare_floats;
  Weights* weights = static_cast<Weights*>(scratch.reserve(LEVELS * sizeof(Weights) + floats * sizeof(float)));
  float *spares = reinterpret_cast<float*>(weights + LEVELS), *maps = spares + job.threads * spare_floats;
  for (Index i = 0; i < LEVELS; i++) weights[i].prepare(job.levels[i]);
  run_team(job.threads, [&](Worker& worker, Index seat) {
    Arena arena{maps + (apart ? seat * map_floats : 0)};
    Pyramid pyramid(job, weights, arena);
    float* spare = spares + seat * spare_floats;
    Worker alone;
    if (apart) return worker.share(job.batch, [&](Index image) { pyramid.run(image, alone, spare); });
    for (Index image = 0; image < job.batch; image++) pyramid.run(image, worker, spare);
  });
}

}  // namespace
}  // namespace qdwt
