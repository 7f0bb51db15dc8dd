// All the levels of one image, or of one image in each lane.
//
// The analysis takes the FFTs along the image's rows. Then, for each level and strip by strip while it is in the cache:
// the FFTs down the columns (finest level only), the fold, and the bands' inverse FFTs down the columns. The inverse
// FFTs along the bands' rows end the level. The lowpass stays a spectrum. The synthesis is the adjoint of each step.
#pragma once

#include "fold.h"

namespace qdwt {
namespace {

// A level's sizes and tables, and its place in the scratch memory, counted in complex vectors.
template <class T>
struct Geometry : Level {
  Index rows, width;                   // of a band
  Index columns, strips;               // of its half spectrum
  const Plan<T>*tall, *half, *narrow;  // for the columns of the level's image and of a band, and for a band's rows
  Index low_start, low_step, bands_start, bands_step;
  T gain;
};

template <class V, Lanes LAYOUT>
struct Survey {
  using T = Scalar<V>;

  std::vector<Geometry<T>> levels;
  const Plan<T>*wide, *low_rows;  // for the rows of the image and of the last lowpass
  Index shared = 0;               // the scratch for one pyramid
  Index buffer = 0, spare = 0;    // and for each thread

  Survey(const Job& job, Workspace& workspace) {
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
    wide = row_plan(height / 2, width);
    for (const Level& level : job.levels) {
      Geometry<T> g{level};
      g.rows = height / 2, g.width = width / sets;
      g.columns = g.width / 2 + 1, g.strips = divide_up(g.columns, STRIP<V, LAYOUT>);
      g.tall = plan(height), g.half = plan(g.rows), g.narrow = row_plan(g.rows, g.width);
      // Odd steps spread the strips over the cache, and give a lowpass of odd height a row to pair its middle one with.
      g.low_step = (sets / 2 * g.rows + 1) | 1,
      g.bands_step = std::max(g.bands, std::min<Index>(job.members, 6)) * g.rows | 1;
      // The next level lies over this one's bands, which are never needed at the same time.
      g.low_start = start, g.bands_start = start += g.strips * g.low_step;
      shared = std::max(shared, start + g.strips * g.bands_step);
      // The inverse FFTs' scale, a half for the pairing of planes, and a half for each lowpass above.
      g.gain = T(0.5 / (std::sqrt(double(job.members)) * g.rows * g.width * (job.height / height)));
      levels.push_back(g);
      height /= 2, width /= 2;
    }
    low_rows = row_plan(height, width);
    buffer = std::max(buffer, sets * job.height);
  }
};

template <class V, Lanes LAYOUT>
class Pyramid {
  using C = Complex<V>;
  using T = Scalar<V>;
  using Tile = RowTile<V, LAYOUT>;
  using Cell = std::conditional_t<LAYOUT == IMAGES, V, T>;  // a real or imaginary part in one column of a strip
  static constexpr Index WIDTH = STRIP<V, LAYOUT>;

 public:
  // `own` is this thread's scratch. The team that `worker` belongs to has `shared` in common.
  Pyramid(const Job& job, const Survey<V, LAYOUT>& survey, Worker& worker, C* shared, C* own, Index first_image)
      : job_(job),
        survey_(survey),
        worker_(worker),
        shared_(shared),
        buffer_(own),
        spare_(own + survey.buffer),
        first_image_(first_image),
        images_(LAYOUT == IMAGES ? std::min(LANES<V>, job.batch - first_image) : 1),
        sets_(job.members / 2) {}

  void analyse() const {
    each_tile(1, [&](Index) { return image(); }, &Tile::to_frequency);
    for (const Geometry<T>& level : survey_.levels) {
      worker_.share(level.strips, [&](Index strip) { analyse(level, strip); });
      each_tile(level.bands / 2, [&](Index pair) { return band_pair(level, pair); }, &Tile::to_space);
    }
    each_tile(1, [&](Index) { return lowpass(); }, &Tile::to_space);
  }

  void synthesise() const {
    each_tile(1, [&](Index) { return lowpass(); }, &Tile::to_frequency);
    for (Index depth = survey_.levels.size(); depth--;) {
      const Geometry<T>& level = survey_.levels[depth];
      each_tile(level.bands / 2, [&](Index pair) { return band_pair(level, pair); }, &Tile::to_frequency);
      worker_.share(level.strips, [&](Index strip) { synthesise(level, strip); });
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

  NOINLINE void analyse(const Geometry<T>& level, Index strip) const {
    Orbits<V> o = orbits(level, strip);
    for (Index set = 0; set < sets_; set++) {
      if (is_finest(level)) Fft<V>(*level.tall, spare_).forward(image_set(set)[strip], o.sets[set], 1);
      else if (set % 2 == 0) o.sets[set] = finer_low(level, set)[strip];
      else mirror<true>(level, set, strip, o.sets[set]);
    }
    fold<V, LAYOUT>(o);
    const Fft<V> fft(*level.half, spare_);
    fft.inverse(o.bands, o.bands, level.bands);
    if (job_.members == 8) stagger<INVERSE>(level, strip);
    if (is_coarsest(level)) {
      fft.inverse(o.low, o.low, sets_ / 2);
      if (level.rows % 2) o.low[level.rows].set(C::zero());
    }
  }

  NOINLINE void synthesise(const Geometry<T>& level, Index strip) const {
    Orbits<V> o = orbits(level, strip);
    const Fft<V> fft(*level.half, spare_);
    if (is_coarsest(level)) fft.forward(o.low, o.low, sets_ / 2);
    if (job_.members == 8) stagger<FORWARD>(level, strip);
    fft.forward(o.bands, o.bands, level.bands);
    // A narrow last strip shares its place in the finer lowpass with mirror images, which other threads may be writing.
    const Index columns = std::min(WIDTH, level.columns - strip * WIDTH);
    if (!is_finest(level) && columns == WIDTH)
      for (Index set = 0; set < sets_; set += 2) o.sets[set] = finer_low(level, set)[strip];
    unfold<V, LAYOUT>(o);
    for (Index set = 0; set < sets_; set++) {
      if (is_finest(level)) {
        Fft<V>(*level.tall, spare_).inverse(o.sets[set], image_set(set)[strip], 1);
      } else if (set % 2) {
        mirror<false>(level, set, strip, o.sets[set]);
      } else if (columns < WIDTH) {
        V *from = &o.sets[set]->re, *to = &finer_low(level, set)[strip]->re;
        for (Index i = 0; i < 2 * level.tall->length; i++) copy_lanes<V>(scalars(from + i), scalars(to + i), columns);
      }
    }
  }

  // An odd set of a level's image is the mirror image of the second half of a set of the finer level's lowpass.
  template <bool READ>
  NOINLINE void mirror(const Geometry<T>& level, Index set, Index strip, C* own) const {
    const Index first = strip * WIDTH, end = READ ? level.columns : level.width + 1 - level.columns;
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
  void stagger(const Geometry<T>& level, Index strip) const {
    C phase = C::zero();
    for (Index lane = 0; lane < LANES<V>; lane++) {
      const auto z = level.narrow->half_step[std::min(strip * WIDTH + lane % WIDTH, level.columns - 1)];
      scalars(&phase.re)[lane] = z.real(), scalars(&phase.im)[lane] = D == INVERSE ? z.imag() : -z.imag();
    }
    C* const band = bands(level)[strip];
    const Index rows = level.bands * level.rows;
    for (Index row = 1; row < rows; row += 2) band[row].set(band[row].get() * phase);
  }

  Orbits<V> orbits(const Geometry<T>& level, Index strip) const {
    const Filters<const T> filters{1 + level.bands, job_.members,       level.rows,
                                   level.columns,   level.filter_parts, static_cast<const T*>(level.filters)};
    Orbits<V> o{level.tall, level.half, {}, low(level)[strip], bands(level)[strip], filters, strip * WIDTH};
    for (Index set = 0; set < sets_; set++) o.sets[set] = buffer_ + set * level.tall->length;
    return o;
  }

  bool is_finest(const Geometry<T>& level) const { return &level == &survey_.levels.front(); }
  bool is_coarsest(const Geometry<T>& level) const { return &level == &survey_.levels.back(); }

  Strips<V> low(const Geometry<T>& level) const { return {shared_ + level.low_start, level.low_step}; }
  Strips<V> bands(const Geometry<T>& level) const { return {shared_ + level.bands_start, level.bands_step}; }

  // The set of the finer level's lowpass that begins with this even set of the level's image.
  Strips<V> finer_low(const Geometry<T>& level, Index set) const {
    return low((&level)[-1]).from_row(set / 2 * level.tall->length);
  }

  // Each strip of the image's spectrum lies where the same strip of the finest level will.
  Strips<V> image_set(Index set) const {
    const Geometry<T>& level = survey_.levels.front();
    return set < 3 ? bands(level).from_row(set * job_.height) : low(level);
  }

  Pair<V> halves(void* data, Index height, const Plan<T>* plan, T gain, Index sets) const {
    const Index size = height * plan->length, rows = divide_up(height, 2);
    T* first = static_cast<T*>(data) + first_image_ * size;
    return {first, first + rows * plan->length, rows, height - rows, images_, size, plan, gain, sets, {}};
  }

  Pair<V> image() const {
    Pair<V> pair = halves(job_.image, job_.height, survey_.wide, 1, sets_);
    for (Index set = 0; set < sets_; set++) pair.spectra[set] = image_set(set);
    return pair;
  }

  Pair<V> lowpass() const {
    const Geometry<T>& level = survey_.levels.back();
    const T gain = T(0.5 / (double(level.rows) * survey_.low_rows->length * (job_.height / level.rows)));
    Pair<V> pair = halves(job_.low, level.rows, survey_.low_rows, gain, sets_ / 2);
    for (Index set = 0; set < sets_ / 2; set++) pair.spectra[set] = low(level).from_row(set * level.rows);
    return pair;
  }

  Pair<V> band_pair(const Geometry<T>& level, Index pair) const {
    const Index size = level.rows * level.width, step = level.bands * size;
    T* first = static_cast<T*>(level.coefficients) + first_image_ * step + 2 * pair * size;
    T* second = level.paired ? nullptr : first + size;
    const Strips<V> spectra = bands(level).from_row(2 * pair * level.rows);
    return {first, second, level.rows, level.rows, images_, step, level.narrow, level.gain, 1, {spectra}};
  }

  const Job& job_;
  const Survey<V, LAYOUT>& survey_;
  Worker& worker_;
  C *shared_, *buffer_, *spare_;
  Index first_image_, images_, sets_;
};

}  // namespace
}  // namespace qdwt
