// One colour of one level, in the order of entropy.py.
//
// The probabilities of a phase or a plane do not depend on each other, so threads share them. One follows with
// the range coder.
#pragma once

#include "context.h"

namespace qdwt {
namespace {

class ColourCoder {
 public:
  ColourCoder(const ColourJob& job, RangeCoder& coder, SparseInputs* inputs, Pipeline& pipeline)
      : job_(job), level_(job.level), networks_(job.model->networks[job.colour > 0]), coder_(coder),
        flags_(level_.flags + job.colour * level_.area()), inputs_(inputs), pipeline_(pipeline) {}

  void code() {
    for (int phase = 0; phase < PHASES && !coder_.lost(); phase++) code_flags(phase);
    for (Index top = 0; top < level_.rows; top += BLOCK)
      for (Index left = 0; left < level_.columns && !coder_.lost(); left += BLOCK) code_block(top, left);
  }

 private:
  static constexpr Index PART = 8 * BATCH;  // cells that a thread takes at a time

  struct Forecast {
    uint32_t edges[HEADS + 1];
    int tail_scale;
  };

  struct Tail {
    Index cell;
    int size_class;
    uint32_t offset;  // from the start of its class
  };

  struct Phase {
    int number;
    Index top, left, rows, columns;
  };

  Index at(const Cell& cell) const { return cell.y * level_.columns + cell.x; }
  Index at(const Phase& phase, Index row, Index column) const {
    return (phase.top + 2 * row) * level_.columns + phase.left + 2 * column;
  }
  Index plane_start(int plane) const { return (job_.colour * PLANES + plane) * level_.area(); }
  int32_t to_write(int plane, Index at) const { return job_.source ? job_.source[plane * level_.area() + at] : 0; }

  void code_flags(int number) {
    const Index top = number == 1 || number == 3, left = number == 1 || number == 2;
    const Phase phase{number, top, left, (level_.rows - top + 1) / 2, (level_.columns - left + 1) / 2};
    std::vector<uint32_t> splits(phase.rows * phase.columns);
    std::vector<int16_t> coded(splits.size());  // kept aside, since a phase must not see its own flags
    const auto code_row = [&](Index row) {
      for (Index column = 0, i = row * phase.columns; column < phase.columns; column++, i++) {
        const uint32_t edges[] = {0, splits[i], TOTAL};
        int32_t any = 0;
        for (int plane = 0; job_.source && plane < PLANES; plane++) any |= to_write(plane, at(phase, row, column));
        coded[i] = coder_.symbol(any != 0, edges, 2) ? ONE : -ONE;
      }
    };
    pipeline_.run(phase.rows, [&](Index row) { forecast_flags(phase, row, splits.data()); }, code_row);
    for (Index row = 0, i = 0; row < phase.rows; row++)
      for (Index column = 0; column < phase.columns; column++) flags_[at(phase, row, column)] = coded[i++];
  }

  void forecast_flags(const Phase& phase, Index row, uint32_t* splits) const {
    for (Index start = 0; start < phase.columns; start += PART) {
      const Index count = std::min(PART, phase.columns - start);
      FlagFeatures features[PART];
      std::memset(features, 0, count * sizeof(FlagFeatures));
      for (Index i = 0; i < count; i++)
        find_flag_features(job_, phase.top + 2 * row, phase.left + 2 * (start + i), features[i]);
      uint32_t edges[3] = {};
      for (Index i = 0; i < count; i++) {
        if (i == 0 || std::memcmp(&features[i], &features[i - 1], sizeof(FlagFeatures))) {  // quiet cells are alike
          int32_t pairs[FLAG_FEATURES / 2], logits[8];
          std::memcpy(pairs, &features[i], sizeof pairs);
          run_flag_network(networks_.flags[phase.number], pairs, logits);
          softmax_edges<2>(*job_.model, logits, edges);
        }
        splits[row * phase.columns + start + i] = edges[1];
      }
    }
  }

  void code_block(Index top, Index left) {
    cells_.clear();
    for (Index y = top; y < std::min(top + BLOCK, level_.rows); y++)
      for (Index x = left; x < std::min(left + BLOCK, level_.columns); x++)
        if (flags_[y * level_.columns + x] > 0) cells_.push_back({y, x, {}});
    const Index count = Index(cells_.size()), parts = (count + PART - 1) / PART;
    const auto end = [&](Index part) { return std::min(count, (part + 1) * PART); };
    forecasts_.resize(count);
    tails_.reserve(count);
    for (int plane = 0; plane < PLANES; plane++) {
      tails_.clear();
      pipeline_.run(parts, [&](Index part) { forecast(plane, part * PART, end(part)); },
                    [&](Index part) { code_heads(plane, part * PART, end(part)); });
      code_tails(plane);
    }
    for (const Cell& cell : cells_) {
      int64_t sum = 0;
      for (int plane = 0; plane < PLANES; plane++) sum += std::abs(level_.values[plane_start(plane) + at(cell)]);
      level_.energy[job_.colour * level_.area() + at(cell)] = int16_t(compand(FINE * sum));
    }
  }

  void summarise(Index first, Index last) {
    for (Index i = first; i < last; i++) {
      SummaryFeatures features{};
      int32_t pairs[SUMMARY_FEATURES / 2], summary[SUMMARY / 2];
      SparseInputs& inputs = inputs_[i];
      find_summary_features(job_, cells_[i], features);
      std::memcpy(pairs, &features, sizeof pairs);
      start_inputs(inputs, pairs);
      run_summary_network(networks_.summary, inputs, summary);
      start_inputs(inputs, summary);
    }
  }

  template <int Pairs>
  static INLINE void start_inputs(SparseInputs& inputs, const int32_t (&pairs)[Pairs]) {
    Appender appender{inputs, 0, 0};
    for (int32_t pair : pairs) appender.add(pair);
    appender.close();
  }

  void forecast(int plane, Index first, Index last) {
    if (plane == 0) summarise(first, last);
    for (Index start = first; start < last; start += BATCH) {
      const int count = int(std::min<Index>(BATCH, last - start));
      SparseInputs* inputs = &inputs_[start];
      int32_t outputs[BATCH][16];
      for (int i = 0; i < count; i++) append_plane_features(job_, plane, cells_[start + i], inputs[i]);
      run_plane_network(networks_.planes[plane], inputs, count, outputs);
      for (int i = 0; i < count; i++) {
        prefetch(inputs[BATCH + i], inputs[i].count);
        softmax_edges<HEADS>(*job_.model, outputs[i], forecasts_[start + i].edges);
        forecasts_[start + i].tail_scale = std::clamp(outputs[i][HEADS] >> 3, 0, TAIL_SCALES - 1);
      }
    }
  }

  static INLINE void prefetch(const SparseInputs& inputs, int likely_count) {
    for (int k = 0; k < std::min(likely_count + 16, MAX_PAIRS); k += 16) {
      PREFETCH(inputs.pairs + k);
      PREFETCH(inputs.places + k);
    }
  }

  void record(int plane, Index cell, int32_t value) {
    const Index place = plane_start(plane) + at(cells_[cell]);
    level_.values[place] = value;
    level_.companded[place] = int16_t(compand(int64_t(FINE) * value));
  }

  void code_heads(int plane, Index first, Index last) {
    static constexpr int VALUES[HEADS] = {0, 1, -1, 2, -2, 3, -3, 4, -4};
    for (Index i = first; i < last; i++) {
      const int head = std::clamp(to_write(plane, at(cells_[i])), -ESCAPE, ESCAPE);
      const int symbol = coder_.symbol(2 * std::abs(head) - (head > 0), forecasts_[i].edges, HEADS);
      record(plane, i, VALUES[symbol]);
      if (symbol >= HEADS - 2) tails_.push_back({i, 0, 0});
    }
  }

  static int tail_bits(int size_class) { return std::max(size_class - 1, 0) / 2; }

  static uint32_t tail_start(int size_class) {
    return size_class ? ((2u + (size_class + 1) % 2) << tail_bits(size_class)) - 1 : 0;
  }

  void code_tails(int plane) {
    for (Tail& tail : tails_) {
      const uint32_t size = std::max(std::abs(to_write(plane, at(cells_[tail.cell]))) - ESCAPE, 0);
      while (tail.size_class + 1 < TAIL_CLASSES && tail_start(tail.size_class + 1) <= size) tail.size_class++;
      const uint32_t* edges = job_.model->tail_edges[forecasts_[tail.cell].tail_scale];
      tail.offset = size - tail_start(tail.size_class);
      tail.size_class = coder_.symbol(tail.size_class, edges, TAIL_CLASSES);
    }
    for (Tail& tail : tails_) tail.offset |= coder_.bits(tail.offset, std::min(tail_bits(tail.size_class), 16));
    for (Tail& tail : tails_) {
      tail.offset |= coder_.bits(tail.offset >> 16, std::max(tail_bits(tail.size_class) - 16, 0)) << 16;
      const int32_t size = int32_t(ESCAPE + tail_start(tail.size_class) + tail.offset);
      record(plane, tail.cell, level_.values[plane_start(plane) + at(cells_[tail.cell])] < 0 ? -size : size);
    }
  }

  const ColourJob& job_;
  const LevelContext& level_;
  const ContextModel::Networks& networks_;
  RangeCoder& coder_;
  int16_t* flags_;
  SparseInputs* inputs_;  // of each flagged cell
  Pipeline& pipeline_;
  std::vector<Cell> cells_;  // the flagged cells of the block
  std::vector<Forecast> forecasts_;
  std::vector<Tail> tails_;
};

void code_colour(const ColourJob& job, RangeCoder& coder, Scratch& scratch) {
  auto* inputs = static_cast<SparseInputs*>(scratch.reserve((BLOCK * BLOCK + BATCH) * sizeof(SparseInputs)));
  Pipeline::with_team(team_size(job.threads, job.level.area()),
                      [&](Pipeline& pipeline) { ColourCoder(job, coder, inputs, pipeline).code(); });
}

}  // namespace
}  // namespace qdwt
