// The sizes and tables of a job's levels, and where they lie in the scratch memory, counted in complex vectors.
#pragma once

#include "rows.h"

namespace qdwt {
namespace {

// The image's spectrum lies where the finest level's will: this many sets over the bands, and a fourth over the
// lowpass.
constexpr Index SETS_OVER_BANDS = 3;

template <class T>
struct Geometry : Level {
  Index rows, width;              // of a band
  Index columns, panels;          // of its half spectrum
  const Plan<T>* tall;            // for the columns of the level's image
  const Plan<T>* half;            // for those of a band
  const Plan<T>* narrow;          // for a band's rows
  Index low_start, low_step;      // a panel holds the lowpass's sets one below the other
  Index bands_start, bands_step;  // and likewise the bands
  T gain;
};

template <class V, Lanes LAYOUT>
struct Extents {
  using T = Scalar<V>;

  std::vector<Geometry<T>> levels;
  const Plan<T>* wide;      // for the image's rows
  const Plan<T>* low_rows;  // for the last lowpass's
  T low_gain;
  Margin<V> added_rows, added_columns;
  Index shared = 0;             // the scratch for one pyramid
  Index buffer = 0, spare = 0;  // and for each thread

  Extents(const Job& job, Workspace& workspace)
      : added_rows(job.image_height, job.height, job.is_mirrored),
        added_columns(job.image_width, job.width, job.is_mirrored) {
    const auto plan = [&](Index length) {
      const Plan<T>& found = workspace.plan<T>(length);
      spare = std::max(spare, found.spare());
      return &found;
    };
    const auto row_plan = [&](Index rows, Index width) {
      buffer = std::max(buffer, RowTile<V, LAYOUT>::room(rows, width));
      return plan(width);
    };
    const Index sets = job.members / 2;
    Index start = 0, height = job.height, width = job.width;
    double gain = 0.5;  // separating two planes doubles them
    wide = row_plan(height / 2, width);
    for (const Level& level : job.levels) {
      Geometry<T> g{level};
      g.rows = height / 2, g.width = width / sets;
      g.columns = g.width / 2 + 1, g.panels = divide_up(g.columns, PANEL<V, LAYOUT>);
      g.tall = plan(height), g.half = plan(g.rows), g.narrow = row_plan(g.rows, g.width);
      g.gain = T(gain / (std::sqrt(double(job.members)) * g.rows * g.width));

      // Odd steps spread the panels over the cache.
      g.low_step = (sets / 2 * g.rows + 1) | 1;  // with a spare row, to pair with the middle one of an odd height
      g.bands_step = std::max(g.bands, 2 * std::min(sets, SETS_OVER_BANDS)) * g.rows | 1;
      g.low_start = start;
      g.bands_start = start + g.panels * g.low_step;
      shared = std::max(shared, g.bands_start + g.panels * g.bands_step);
      levels.push_back(g);

      start = g.bands_start;  // the next level is never needed at the same time as these bands
      height /= 2, width /= 2, gain /= 2;
    }
    low_rows = row_plan(height, width);
    low_gain = T(gain / height / width);
    buffer = std::max(buffer, sets * job.height);
  }
};

}  // namespace
}  // namespace qdwt
