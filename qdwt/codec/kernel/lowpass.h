// LevelContext.finer_low of context.py, for inputs that fit 16 bits.
#pragma once

#include "networks.h"

namespace qdwt {
namespace {

class FinerLow {
 public:
  FinerLow(const LowpassJob& job, Scratch& scratch)
      : job_(job), padded_rows_(job.rows + SIDE - 1), padded_columns_(job.columns + SIDE - 1),
        pairs_(static_cast<int32_t*>(scratch.reserve(padded_rows() * padded_columns_ * CELL * sizeof(int16_t)))) {}

  // Rows count on through the colours.
  Index padded_rows() const { return job_.colours * padded_rows_; }

  // Put each cell's inputs side by side, with two more cells at each end that wrap around. Say whether they fit.
  bool gather_row(Index row) const {
    const Index rows = job_.rows, columns = job_.columns, colour = row / padded_rows_;
    const Index y = (row % padded_rows_ + 2 * rows - SIDE / 2) % rows;
    const int64_t* low = job_.low + (colour * rows + y) * 4 * columns;
    const int32_t* values = job_.values + (colour * PLANES * rows + y) * columns;
    int32_t* cells = pairs_ + (row * padded_columns_ + SIDE / 2) * PAIRS;
    std::uint64_t excess = 0;
    for (Index x = 0; x < columns; x++)
      UNROLL for (Index pair = 0; pair < PAIRS; pair++) {
        int64_t two[2];
        UNROLL for (Index i = 0; i < 2; i++) {
          if (pair < 2) two[i] = low[pair * 2 * columns + 2 * x + i];
          else two[i] = int64_t(FINE) * values[(2 * pair - 4 + i) * rows * columns + x];
          excess |= std::uint64_t(two[i] + INT16_MAX) | std::uint64_t(INT16_MAX - two[i]);
        }
        cells[x * PAIRS + pair] = pair_of(int16_t(two[0]), int16_t(two[1]));
      }
    for (Index x : {Index(-2), Index(-1), columns, columns + 1})
      std::copy_n(cells + (x + 2 * columns) % columns * PAIRS, PAIRS, cells + x * PAIRS);
    return excess <= UINT16_MAX;
  }

  void synthesise_row(Index row) const {
    const Index columns = job_.columns;
    const int32_t* corner = pairs_ + (row / job_.rows * padded_rows_ + row % job_.rows) * padded_columns_ * PAIRS;
    for (Index x = 0; x < columns; x++, corner += PAIRS) {
      Accumulator<CELL> sums(job_.kernel);
      for (Index i = 0; i < SIDE; i++)
        for (Index j = 0; j < SIDE; j++) UNROLL for (Index k = 0; k < PAIRS; k++)
          sums.add((i * SIDE + j) * PAIRS + k, corner[(i * padded_columns_ + j) * PAIRS + k]);
      int32_t samples[CELL];
      sums.output(samples);
      UNROLL for (int i = 0; i < CELL; i++)
        job_.image[(4 * row + i / 4) * 4 * columns + 4 * x + i % 4] = samples[i] >> (KERNEL_BITS - WEIGHT_BITS);
    }
  }

 private:
  static constexpr int SIDE = 5, CELL = 16, PAIRS = CELL / 2, KERNEL_BITS = 12;

  const LowpassJob& job_;
  const Index padded_rows_, padded_columns_;
  int32_t* const pairs_;
};

bool finer_low(const LowpassJob& job, Scratch& scratch) {
  const FinerLow steps(job, scratch);
  std::atomic<bool> fits{true};
  run_team(team_size(job.threads, job.rows * job.columns), [&](Worker& worker, Index) {
    worker.share(steps.padded_rows(), [&](Index row) {
      if (!steps.gather_row(row)) fits = false;
    });
    worker.share(job.colours * job.rows, [&](Index row) {
      if (fits) steps.synthesise_row(row);
    });
  });
  return fits;
}

}  // namespace
}  // namespace qdwt
