// From a job to tiles: which planes share the lanes, where the lowpass waits between levels, and who does what.
#pragma once

#include <algorithm>
#include <numeric>
#include <type_traits>
#include <vector>

#include "_native/memory.h"
#include "_native/team.h"
#include "plan.h"

namespace qdwt {

template <class T>
class Schedule {
 public:
  Schedule(const Job& job, const Variant& variant) : job_(job), vector_(variant.vector_bytes / sizeof(T)) {
    if constexpr (std::is_same_v<T, float>) sweep_ = variant.floats[job.task];
    else sweep_ = variant.doubles[job.task];
    const Level& finest = job.levels.front();
    const Index pixels = job.batch * job.channels * finest.rows.length * finest.columns.length;
    threads_ = std::clamp<Index>(pixels / PIXELS_A_THREAD, 1, job.threads);
    merge_batch();
    depth_ = choose_depth();
    groups_ = job_.batch * divide_up(job_.channels, depth_);
    takes_groups_ = groups_ % threads_ == 0 || groups_ >= GROUPS_A_THREAD * threads_;
    // The gradient's tiles must not depend on the threads, or its rounding would.
    const Index shares = job.task == WEIGHT_GRADIENT ? divide_up(SUMS, groups_)
                         : takes_groups_             ? 1
                                                     : threads_ / std::gcd(threads_, groups_);
    plans_.reserve(job.levels.size());
    for (Index i = 0; i < Index(job.levels.size()); i++)
      plans_.emplace_back(job.levels[i], job.task, depth_, shares, has_dense_rows(i));
  }

  void run(Scratch& scratch) {
    lay_out(scratch);
    if (job_.task == WEIGHT_GRADIENT) sum_gradients();
    else transform();
  }

 private:
  static constexpr Index PIXELS_A_THREAD = 1 << 13, GROUPS_A_THREAD = 8;
  static constexpr Index WIDE = 40;  // from this many coefficients on, a row fills the vectors well on its own
  static constexpr Index SUMS = 32;  // the gradient is summed in this many parts
  static constexpr Index CACHED_BYTES = 256 << 10;  // a lowpass this small needs no prefetching
  static constexpr Index CACHE_LINE_NUMBERS = CACHE_LINE / sizeof(T);

  // If the strides allow it, planes of different images can share a group.
  void merge_batch() {
    std::vector<Array*> arrays{&job_.image, &job_.low};
    for (Level& level : job_.levels)
      if (level.count > 1) arrays.push_back(&level.bands);
    if (job_.channels == 1)
      for (Array* array : arrays) array->channel = array->batch;
    const auto is_even = [&](const Array* array) { return array->batch == job_.channels * array->channel; };
    if (std::all_of(arrays.begin(), arrays.end(), is_even)) job_.channels *= job_.batch, job_.batch = 1;
  }

  // Whether each row of a level's arrays goes on where the one before it ends.
  bool has_dense_rows(Index number) const {
    const Level& level = job_.levels[number];
    const auto is_dense = [](const Array& array, Index width) { return array.row == width * array.column; };
    return is_dense(level.bands, level.columns.outputs) && (number > 0 || is_dense(job_.image, level.columns.length)) &&
           (&level != &job_.levels.back() || is_dense(job_.low, level.columns.outputs));
  }

  // How many planes go through the steps together.
  Index choose_depth() const {
    const Index channels = job_.channels;
    if (job_.image.channel == 1) {  // they lie side by side: take whole cache lines, or at least whole vectors
      for (const Index depth : {CACHE_LINE_NUMBERS, vector_})
        if (channels % depth == 0) return depth;
      return divide_up(channels, divide_up(channels, CACHE_LINE_NUMBERS));
    }
    const bool fills_vectors = channels % vector_ == 0 || channels > 4 * vector_;
    const Level& finest = job_.levels.front();
    const bool are_interleaved = finest.bands.channel < finest.bands.column;
    return fills_vectors && (finest.columns.outputs < WIDE || are_interleaved) ? vector_ : 1;
  }

  // Scratch memory holds each thread's bench, and then the lowpass of every level but the last.
  void lay_out(Scratch& scratch) {
    const auto rounded = [](Index numbers) { return divide_up(numbers, CACHE_LINE_NUMBERS) * CACHE_LINE_NUMBERS; };
    for (const Plan<T>& plan : plans_) line_numbers_ = std::max(line_numbers_, plan.line_numbers());
    if (job_.task == WEIGHT_GRADIENT) sum_numbers_ = rounded(plans_.front().program.weight_count * vector_);
    bench_numbers_ = line_numbers_ + sum_numbers_;
    low_starts_.push_back(0);
    for (auto level = job_.levels.begin(); level + 1 != job_.levels.end(); level++)
      low_starts_.push_back(low_starts_.back() + rounded(level->rows.outputs * level->columns.outputs * depth_));
    const Index numbers = threads_ * bench_numbers_ + (takes_groups_ ? threads_ : groups_) * low_starts_.back();
    memory_ = static_cast<T*>(scratch.reserve(numbers * sizeof(T)));
  }

  // Steps run over the ends of lines, where leftovers could be slow subnormal numbers.
  Bench<T> clean_bench(Index seat) const {
    T* start = memory_ + seat * bench_numbers_;
    std::fill_n(start, line_numbers_, T(0));
    return {start, start + line_numbers_};
  }

  // `owner` says whose room holds the lowpass between levels.
  Group<T> group(Index number, Index level, Index owner) const {
    const Index each = groups_ / job_.batch, image = number / each, channel = number % each * depth_;
    const auto given = [&](const Array& array) {
      T* data = static_cast<T*>(array.data) + image * array.batch + channel * array.channel;
      const bool is_last = channel + depth_ >= job_.channels;
      const Index next = is_last ? array.batch - channel * array.channel : depth_ * array.channel;
      return Planes<T>{data, array.channel, array.band, array.row, array.column, array.paired, next, false};
    };
    const auto waiting = [&](Index i) {
      T* data = memory_ + threads_ * bench_numbers_ + owner * low_starts_.back() + low_starts_[i];
      const bool is_cached = takes_groups_ && low_starts_.back() * sizeof(T) < CACHED_BYTES;
      return Planes<T>{data, 1, 0, job_.levels[i].columns.outputs * depth_, depth_, false, 0, is_cached};
    };
    return {plans_[level], std::min(depth_, job_.channels - channel), level ? waiting(level - 1) : given(job_.image),
            given(job_.levels[level].bands), level + 1 < Index(plans_.size()) ? waiting(level) : given(job_.low)};
  }

  // With enough groups a thread takes one through all its levels. Otherwise all share the tiles of each level in turn.
  void transform() const {
    const Index levels = plans_.size();
    const auto level_at = [&](Index turn) { return job_.task == SYNTHESIS ? levels - 1 - turn : turn; };
    run_team(threads_, [&](Worker& worker, Index seat) {
      const Bench<T> bench = clean_bench(seat);
      if (takes_groups_)
        return worker.share(groups_, [&](Index number) {
          for (Index turn = 0; turn < levels; turn++) {
            const Group<T> planes = group(number, level_at(turn), seat);
            for (Index tile = 0; tile < planes.plan.tiles(); tile++) sweep_(planes, tile, bench);
          }
        });
      for (Index turn = 0; turn < levels; turn++) {
        const Index level = level_at(turn), tiles = plans_[level].tiles();
        worker.share(groups_ * tiles, [&](Index i) { sweep_(group(i / tiles, level, i / tiles), i % tiles, bench); });
      }
    });
  }

  void sum_gradients() const {
    const Index tiles = plans_.front().tiles(), total = groups_ * tiles, parts = std::min(SUMS, total);
    const Index weights = plans_.front().program.weight_count;
    std::vector<double> sums(parts * weights);
    run_team(threads_, [&](Worker& worker, Index seat) {
      const Bench<T> bench = clean_bench(seat);
      worker.share(parts, [&](Index part) {
        std::fill_n(bench.sums, sum_numbers_, T(0));
        for (Index i = total * part / parts; i < total * (part + 1) / parts; i++)
          sweep_(group(i / tiles, 0, 0), i % tiles, bench);
        for (Index weight = 0; weight < weights; weight++) {
          const T* lanes = bench.sums + weight * vector_;
          sums[part * weights + weight] = std::accumulate(lanes, lanes + vector_, 0.0);
        }
      });
    });
    for (Index i = weights; i < parts * weights; i++) sums[i % weights] += sums[i];
    std::copy_n(sums.begin(), weights, static_cast<T*>(job_.weight_gradient));
  }

  Job job_;
  Sweep<T> sweep_;
  Index vector_;  // the numbers in one
  Index threads_, depth_, groups_;
  bool takes_groups_;
  std::vector<Plan<T>> plans_;
  T* memory_ = nullptr;
  Index line_numbers_ = 0, sum_numbers_ = 0, bench_numbers_ = 0;
  std::vector<Index> low_starts_;
};

}  // namespace qdwt
