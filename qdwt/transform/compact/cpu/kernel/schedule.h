// From a job to tiles: which planes share the lanes, where the lowpass waits between levels, and who does what.
#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "_native/memory.h"
#include "_native/team.h"
#include "haar_schedule.h"
#include "variant.h"

namespace qdwt {

template <class T>
class Schedule {
 public:
  Schedule(const Job& job, const Variant& variant)
      : job_(job), sweep_(variant.routines<T>().sweep[job.task]), vector_(variant.vector_bytes / sizeof(T)) {
    const Level& finest = job.levels.front();
    const Index pixels = job.batch * job.channels * finest.rows.length * finest.columns.length;
    threads_ = std::clamp<Index>(pixels / PIXELS_A_THREAD, 1, job.threads);
    job_.merge_batch();
    lanes_ = choose_lanes();
    groups_ = job_.batch * divide_up(job_.channels, lanes_);
    takes_groups_ = groups_ % threads_ == 0 || groups_ >= GROUPS_A_THREAD * threads_;
    // The gradient's tiles must not depend on the threads, or its rounding would.
    const Index shares = job.task == WEIGHT_GRADIENT ? divide_up(SUMS, groups_)
                         : takes_groups_             ? 1
                                                     : threads_ / std::gcd(threads_, groups_);
    plans_.reserve(job.levels.size());
    for (Index i = 0; i < Index(job.levels.size()); i++)
      plans_.emplace_back(job.levels[i], job.task, goes_plane_by_plane(i) ? 1 : lanes_, shares, has_dense_rows(i));
  }

  void run(Scratch& scratch) {
    lay_out(scratch);
    if (job_.task == WEIGHT_GRADIENT) sum_gradients();
    else transform();
  }

 private:
  static constexpr Index PIXELS_A_THREAD = 1 << 13, GROUPS_A_THREAD = 8;
  static constexpr Index WIDE = 40;  // from this many coefficients on, a row fills the vectors well on its own
  static constexpr Index FLAT = 16;  // and from this many, a plane that is held whole
  static constexpr Index SUMS = 32;  // the gradient is summed in this many parts
  static constexpr Index CACHED_BYTES = 256 << 10;  // a lowpass this small needs no prefetching
  static constexpr Index CACHE_LINE_NUMBERS = CACHE_LINE / sizeof(T);

  // Whether each row of a level's arrays goes on where the one before it ends.
  bool has_dense_rows(Index number) const {
    const Level& level = job_.levels[number];
    const auto is_dense = [](const Array& array, Index width) { return array.row == width * array.column; };
    return is_dense(level.bands, level.columns.outputs) && (number > 0 || is_dense(job_.image, level.columns.length)) &&
           (&level != &job_.levels.back() || is_dense(job_.low, level.columns.outputs));
  }

  // How many planes go through the levels together.
  Index choose_lanes() const {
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

  // A small periodic plane is one long line, so it fills the vectors without being transposed.
  bool goes_plane_by_plane(Index number) const {
    const Level& level = job_.levels[number];
    return job_.task != WEIGHT_GRADIENT && job_.image.column == 1 && level.bands.column == 1 + level.bands.paired &&
           level.columns.outputs >= FLAT && has_dense_rows(number) && Plan<T>::fits_whole(level, job_.task, 1);
  }

  // Scratch memory holds each thread's bench, and then the lowpass of every level but the last.
  void lay_out(Scratch& scratch) {
    const auto rounded = [](Index numbers) { return divide_up(numbers, CACHE_LINE_NUMBERS) * CACHE_LINE_NUMBERS; };
    for (const Plan<T>& plan : plans_) line_numbers_ = std::max(line_numbers_, plan.line_numbers());
    if (job_.task == WEIGHT_GRADIENT) sum_numbers_ = rounded(plans_.front().program.weight_count * vector_);
    bench_numbers_ = line_numbers_ + sum_numbers_;
    low_starts_.push_back(0);
    for (auto level = job_.levels.begin(); level + 1 != job_.levels.end(); level++)
      low_starts_.push_back(low_starts_.back() + rounded(level->rows.outputs * level->columns.outputs * lanes_));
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
    const auto given = [&](const Array& array) { return job_.planes<T>(array, number, lanes_); };
    const auto low_of = [&](Index i) {
      if (i + 1 == Index(plans_.size())) return given(job_.low);
      T* data = memory_ + threads_ * bench_numbers_ + owner * low_starts_.back() + low_starts_[i];
      const bool is_interleaved = plans_[i].depth == lanes_ && plans_[i + 1].depth == lanes_;
      Planes low =
          waiting(data, lanes_, 1, job_.levels[i].rows.outputs, job_.levels[i].columns.outputs, is_interleaved);
      low.is_cached = takes_groups_ && low_starts_.back() * sizeof(T) < CACHED_BYTES;
      return low;
    };
    return {plans_[level], job_.lanes_of(number, lanes_), level ? low_of(level - 1) : given(job_.image),
            given(job_.levels[level].bands), low_of(level)};
  }

  void sweep(Group<T> group, Index tile, const Bench<T>& bench) const {
    if (group.plan.depth == lanes_) return sweep_(group, tile, bench);
    for (Index left = std::exchange(group.lanes, 1); left > 0; left--) {
      for (Planes* planes : {&group.image, &group.bands, &group.low}) planes->next = planes->lane;
      sweep_(group, tile, bench);
      for (Planes* planes : {&group.image, &group.bands, &group.low}) planes->advance(planes->lane);
    }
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
            for (Index tile = 0; tile < planes.plan.tiles(); tile++) sweep(planes, tile, bench);
          }
        });
      for (Index turn = 0; turn < levels; turn++) {
        const Index level = level_at(turn), tiles = plans_[level].tiles();
        worker.share(groups_ * tiles, [&](Index i) { sweep(group(i / tiles, level, i / tiles), i % tiles, bench); });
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
  void (*sweep_)(const Group<T>&, Index tile, const Bench<T>&);
  Index vector_;  // the numbers in one
  Index threads_, lanes_, groups_;
  bool takes_groups_;
  std::vector<Plan<T>> plans_;
  T* memory_ = nullptr;
  Index line_numbers_ = 0, sum_numbers_ = 0, bench_numbers_ = 0;
  std::vector<Index> low_starts_;
};

template <class T>
void run_job(const Job& job, const Variant& variant, Scratch& scratch) {
  if (HaarSchedule<T>::suits(job)) HaarSchedule<T>::run(job, variant, scratch);
  else Schedule<T>(job, variant).run(scratch);
}

}  // namespace qdwt
