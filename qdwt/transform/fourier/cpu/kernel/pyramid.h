// All the levels of one image, or of one image in each lane.
//
// The analysis takes the FFTs along the image's rows. Then, for each level and panel by panel while it is in the cache:
// the FFTs down the columns (finest level only), the fold, and the bands' inverse FFTs down the columns. The inverse
// FFTs along the bands' rows end the level. The lowpass stays a spectrum. The synthesis is the adjoint of each step.
#pragma once

#include "fold.h"
#include "extents.h"

namespace qdwt {
namespace {

template <class V, Lanes LAYOUT>
class Pyramid {
  using C = Complex<V>;
  using T = Scalar<V>;
  using Tile = RowTile<V, LAYOUT>;
  using Cell = std::conditional_t<LAYOUT == IMAGES, V, T>;  // a real or imaginary part in one column of a panel
  static constexpr Index WIDTH = PANEL<V, LAYOUT>;

 public:
  // `own` is this thread's scratch. The team that `worker` belongs to has `shared` in common.
  Pyramid(const Job& job, const Extents<V, LAYOUT>& extents, Worker& worker, C* shared, C* own, Index first_image)
      : job_(job),
        extents_(extents),
        worker_(worker),
        shared_(shared),
        buffer_(own),
        spare_(own + extents.buffer),
        first_image_(first_image),
        images_(LAYOUT == IMAGES ? std::min(LANES<V>, job.batch - first_image) : 1),
        sets_(job.members / 2) {}

  void analyse() const {
    each_tile(1, [&](Index) { return image(); }, &Tile::to_frequency);
    for (const Geometry<T>& level : extents_.levels) {
      worker_.share(level.panels, [&](Index panel) { fold_panel(level, panel); });
      each_tile(level.bands / 2, [&](Index pair) { return band_pair(level, pair); }, &Tile::to_space);
    }
    each_tile(1, [&](Index) { return lowpass(); }, &Tile::to_space);
  }

  void synthesise() const {
    each_tile(1, [&](Index) { return lowpass(); }, &Tile::to_frequency);
    for (Index depth = extents_.levels.size(); depth--;) {
      const Geometry<T>& level = extents_.levels[depth];
      each_tile(level.bands / 2, [&](Index pair) { return band_pair(level, pair); }, &Tile::to_frequency);
      worker_.share(level.panels, [&](Index panel) { unfold_panel(level, panel); });
    }
    each_tile(1, [&](Index) { return image(); }, &Tile::to_space);
  }

 private:
  template <class Describe>
  void each_tile(Index pairs, const Describe& describe, void (Tile::*step)() const) const {
    const Pair<V> first = describe(0);
    const Index tiles = divide_up(first.rows, Tile::height(first.plan->length));
    worker_.share(pairs * tiles, [&](Index task) {
      const Pair<V> pair = describe(task / tiles);
      (Tile(pair, task % tiles, buffer_, spare_).*step)();
    });
  }

  NOINLINE void fold_panel(const Geometry<T>& level, Index panel) const {
    Orbits<V> o = orbits(level, panel);
    for (Index set = 0; set < sets_; set++) {
      if (is_finest(level)) {
        extents_.added_rows.fill(image_set(set)[panel]);
        Fft<V>(*level.tall, spare_).forward(image_set(set)[panel], o.sets[set], 1);
      } else if (set % 2) {
        mirror<FORWARD>(level, set, panel, o.sets[set]);
      } else {
        o.sets[set] = finer_low(level, set)[panel];
      }
    }
    fold<V, LAYOUT>(o);
    const Fft<V> fft(*level.half, spare_);
    fft.inverse(o.bands, o.bands, level.bands);
    if (job_.members == 8) stagger<INVERSE>(level, panel);
    if (is_coarsest(level)) {
      fft.inverse(o.low, o.low, sets_ / 2);
      if (level.rows % 2) o.low[level.rows].set(C::zero());
    }
  }

  NOINLINE void unfold_panel(const Geometry<T>& level, Index panel) const {
    Orbits<V> o = orbits(level, panel);
    const Fft<V> fft(*level.half, spare_);
    if (is_coarsest(level)) fft.forward(o.low, o.low, sets_ / 2);
    if (job_.members == 8) stagger<FORWARD>(level, panel);
    fft.forward(o.bands, o.bands, level.bands);
    // A narrow last panel shares its place in the finer lowpass with mirror images, which other threads may be writing.
    const Index columns = std::min(WIDTH, level.columns - panel * WIDTH);
    if (!is_finest(level) && columns == WIDTH)
      for (Index set = 0; set < sets_; set += 2) o.sets[set] = finer_low(level, set)[panel];
    unfold<V, LAYOUT>(o);
    for (Index set = 0; set < sets_; set++) {
      if (is_finest(level)) {
        Fft<V>(*level.tall, spare_).inverse(o.sets[set], image_set(set)[panel], 1);
        extents_.added_rows.give_back(image_set(set)[panel]);
      } else if (set % 2) {
        mirror<INVERSE>(level, set, panel, o.sets[set]);
      } else if (columns < WIDTH) {
        V *from = &o.sets[set]->re, *to = &finer_low(level, set)[panel]->re;
        for (Index i = 0; i < 2 * level.tall->length; i++) copy_lanes<V>(scalars(from + i), scalars(to + i), columns);
      }
    }
  }

  // An odd set of a level's image is the mirror image of the second half of a set of the finer level's lowpass.
  template <Direction D>
  NOINLINE void mirror(const Geometry<T>& level, Index set, Index panel, C* own) const {
    constexpr bool READ = D == FORWARD;  // or else write, and then only the columns that no even set has
    const Index first = panel * WIDTH, end = READ ? level.columns : level.width + 1 - level.columns;
    const Index count = std::min(WIDTH, end - first), height = level.tall->length;
    const std::int32_t* opposite = level.tall->opposite.data();
    Cell* columns[WIDTH];
    for (Index c = 0; c < count; c++) {
      const Index column = level.width - first - c;
      columns[c] = reinterpret_cast<Cell*>(finer_low(level, sets_ - 1 - set)[column / WIDTH]) + column % WIDTH;
    }
    for (Index row = 0; row < height; row++) {
      Cell* here = reinterpret_cast<Cell*>(own + row);
      const Index at = 2 * WIDTH * opposite[row];
      UNROLL for (Index c = 0; c < WIDTH; c++) {
        if (c >= count) break;
        Cell *from = READ ? columns[c] + at : here + c, *to = READ ? here + c : columns[c] + at;
        to[0] = from[0], to[WIDTH] = Cell{} - from[WIDTH];
      }
    }
  }

  // On the quincunx lattice, a band's odd rows lie half a sample further on.
  template <Direction D>
  void stagger(const Geometry<T>& level, Index panel) const {
    C phase = C::zero();
    for (Index lane = 0; lane < LANES<V>; lane++) {
      const auto z = level.narrow->half_step[std::min(panel * WIDTH + lane % WIDTH, level.columns - 1)];
      scalars(&phase.re)[lane] = z.real(), scalars(&phase.im)[lane] = D == INVERSE ? z.imag() : -z.imag();
    }
    C* const band = bands(level)[panel];
    const Index rows = level.bands * level.rows;
    for (Index row = 1; row < rows; row += 2) band[row].set(band[row].get() * phase);
  }

  Orbits<V> orbits(const Geometry<T>& level, Index panel) const {
    const Filters<const T> filters{1 + level.bands, job_.members,       level.rows,
                                   level.columns,   level.filter_parts, static_cast<const T*>(level.filters)};
    Orbits<V> o{level.tall, level.half, {}, low(level)[panel], bands(level)[panel], filters, panel * WIDTH};
    for (Index set = 0; set < sets_; set++) o.sets[set] = buffer_ + set * level.tall->length;
    return o;
  }

  bool is_finest(const Geometry<T>& level) const { return &level == &extents_.levels.front(); }
  bool is_coarsest(const Geometry<T>& level) const { return &level == &extents_.levels.back(); }

  Panels<V> low(const Geometry<T>& level) const { return {shared_ + level.low_start, level.low_step}; }
  Panels<V> bands(const Geometry<T>& level) const { return {shared_ + level.bands_start, level.bands_step}; }

  // The set of the finer level's lowpass that begins with this even set of the level's image.
  Panels<V> finer_low(const Geometry<T>& level, Index set) const {
    return low((&level)[-1]).from_row(set / 2 * level.tall->length);
  }

  Panels<V> image_set(Index set) const {
    const Geometry<T>& level = extents_.levels.front();
    return set < SETS_OVER_BANDS ? bands(level).from_row(set * job_.height) : low(level);
  }

  Pair<V> halves(void* data, Index height, Index width, const Plan<T>* plan, T gain, Index sets) const {
    const Index size = height * width, rows = divide_up(height, 2);
    T* first = static_cast<T*>(data) + first_image_ * size;
    return {first, first + rows * width, rows, height - rows, images_, size, plan, gain, sets, {}};
  }

  Pair<V> image() const {
    Pair<V> pair = halves(job_.image, job_.image_height, job_.image_width, extents_.wide, 1, sets_);
    if (job_.image_width < job_.width) pair.margin = &extents_.added_columns;
    for (Index set = 0; set < sets_; set++) pair.spectra[set] = image_set(set);
    return pair;
  }

  Pair<V> lowpass() const {
    const Geometry<T>& level = extents_.levels.back();
    const Plan<T>* plan = extents_.low_rows;
    Pair<V> pair = halves(job_.low, level.rows, plan->length, plan, extents_.low_gain, sets_ / 2);
    for (Index set = 0; set < sets_ / 2; set++) pair.spectra[set] = low(level).from_row(set * level.rows);
    return pair;
  }

  Pair<V> band_pair(const Geometry<T>& level, Index pair) const {
    const Index size = level.rows * level.width, step = level.bands * size;
    T* first = static_cast<T*>(level.coefficients) + first_image_ * step + 2 * pair * size;
    T* second = level.paired ? nullptr : first + size;
    const Panels<V> spectra = bands(level).from_row(2 * pair * level.rows);
    return {first, second, level.rows, level.rows, images_, step, level.narrow, level.gain, 1, {spectra}};
  }

  const Job& job_;
  const Extents<V, LAYOUT>& extents_;
  Worker& worker_;
  C *shared_, *buffer_, *spare_;
  Index first_image_, images_, sets_;
};

}  // namespace
}  // namespace qdwt
