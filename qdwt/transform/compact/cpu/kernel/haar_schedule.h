// A job of Haar's wavelet alone. A few rows of a group depend on no others, so one thread takes them through the
// levels.
#pragma once

#include <algorithm>
#include <memory>

#include "_native/memory.h"
#include "_native/team.h"
#include "variant.h"

namespace qdwt {

template <class T>
class HaarSchedule {
 public:
  static bool suits(const Job& job) {
    const auto is_haar = [](const Level& level) {
      return Filters<T>(level).is_haar() && !level.spread && !level.rows.before && !level.columns.before;
    };
    return job.task != WEIGHT_GRADIENT &&
           (job.has_volumes || std::all_of(job.levels.begin(), job.levels.end(), is_haar));
  }

  static void run(const Job& job, const Variant& variant, Scratch& scratch) {
    if (Index(job.levels.size()) <= MAX_LEVELS) return HaarSchedule(job, variant).transform(scratch);
    const Level& next = job.levels[MAX_LEVELS];
    const Index slice = next.rows.length * next.columns.length, plane = next.slices * slice;
    const std::unique_ptr<T[]> between(new T[job.batch * job.channels * plane]);
    Job fine = job, coarse = job;
    fine.levels.resize(MAX_LEVELS), coarse.levels.erase(coarse.levels.begin(), coarse.levels.begin() + MAX_LEVELS);
    const Index channel = has_channels_last(job) ? 1 : plane, column = has_channels_last(job) ? job.channels : 1;
    const Index batch = job.channels * plane, row = next.columns.length * column;
    fine.low = coarse.image = {between.get(), WORKING, batch, channel, 0, slice * column, row, column, false};
    run(job.task == ANALYSIS ? fine : coarse, variant, scratch);
    run(job.task == ANALYSIS ? coarse : fine, variant, scratch);
  }

 private:
  static constexpr Index MAX_LEVELS = 4;         // at a time, or one image would have too few parts for the threads
  static constexpr Index PART_PIXELS = 1 << 15;  // so that the lowpass waits in the cache

  static bool has_channels_last(const Job& job) { return job.channels > 1 && job.image.channel < job.image.column; }

  HaarSchedule(const Job& job, const Variant& variant)
      : job_(job), haar_(variant.routines<T>().haar[job.task]), levels_(job.levels.size()) {
    job_.merge_batch();
    const Level& finest = job.levels.front();
    const Index row = finest.slices * finest.columns.length;
    is_interleaved_ = has_channels_last(job_);
    lanes_ =
        is_interleaved_ ? job_.channels : std::clamp<Index>(PART_PIXELS / row / finest.rows.length, 1, job_.channels);
    const Index unit = Index(1) << levels_;
    rows_ =
        std::clamp<Index>(divide_up(PART_PIXELS / (lanes_ * row), unit), 1, divide_up(finest.rows.length, unit)) * unit;
    for (Index i = 1; i < levels_; i++) {
      const Index size = lanes_ * job.levels[i].slices * (rows_ >> i) * job.levels[i].columns.length;
      starts_[i] = starts_[i - 1] + divide_up(size, CACHE_LINE) * CACHE_LINE;
    }
  }

  void transform(Scratch& scratch) const {
    const Index strips = divide_up(job_.levels.front().rows.length, rows_);
    const Index parts = job_.batch * divide_up(job_.channels, lanes_) * strips;
    const Index threads = std::min(parts, job_.threads), room = starts_[levels_ - 1];
    T* const memory = static_cast<T*>(scratch.reserve((threads * room + 1) * sizeof(T)));
    run_team(threads, [&](Worker& worker, Index seat) {
      worker.share(parts, [&](Index part) {
        for (Index turn = 0; turn < levels_; turn++) {
          const Index level = job_.task == SYNTHESIS ? levels_ - 1 - turn : turn;
          haar_(blocks(part / strips, part % strips * rows_, level, memory + seat * room));
        }
      });
    });
  }

  // One level of the part of a group that starts at row `top` of the image.
  Blocks blocks(Index group, Index top, Index number, T* room) const {
    const auto given = [&](const Array& array, Index halvings) {
      Planes planes = job_.planes<T>(array, group, lanes_);
      planes.advance((top >> halvings) * array.row);
      return planes;
    };
    const auto input_of = [&](Index i) {
      if (i == 0 || i == levels_) return given(i ? job_.low : job_.image, i);
      const Level& level = job_.levels[i];
      return waiting(room + starts_[i - 1], lanes_, level.slices, rows_ >> i, level.columns.length, is_interleaved_);
    };
    const Level& level = job_.levels[number];
    const Index rows = std::min(rows_ >> number, level.rows.length - (top >> number));
    const Index lanes = job_.lanes_of(group, lanes_), columns = level.columns.length;
    const Planes image = input_of(number), low = input_of(number + 1);
    Planes bands = level.count > 1 ? given(level.bands, number + 1) : low;
    if (level.count == 1) bands.data = nullptr, bands.format = level.bands.format;
    return {lanes, level.slices, rows, columns, job_.has_volumes, level.adds_mirrored, image, bands, low};
  }

  Job job_;
  void (*haar_)(const Blocks&);
  Index levels_, lanes_, rows_;  // of a part
  bool is_interleaved_;
  Index starts_[MAX_LEVELS] = {};  // of each level's lowpass in a thread's scratch memory
};

}  // namespace qdwt
