// A level of Haar's wavelet, straight from one tensor to the others. Its blocks do not overlap, so it needs no lines.
//
// Bit 0 of a corner of the block says that it is in the second row, bit 1 the second column, and bit 2 the second
// slice. Sums and differences along each axis then leave the lowpass and the bands in their order.
#pragma once

#include "access.h"

namespace qdwt {
namespace {

// The bands are stored as S. The image and the lowpass are too, unless they wait between levels.
template <class V, Task TASK, class S, int CORNERS>
class Haar {
  using T = Scalar<V>;
  enum { DOWN = 1, RIGHT = 2, DEEP = 4 };

  // What lies side by side in a vector: numbers that are neighbours in every tensor, blocks along a row, or lanes whose
  // lowpass and bands are neighbours.
  enum Layout { PLAIN, PAIRS, JOINED };

  struct Offsets {
    Index image, bands, low;

    INLINE Offsets plus(Index count, const Offsets& step) const {
      return {image + count * step.image, bands + count * step.bands, low + count * step.low};
    }
    INLINE bool are(Index of_image, Index of_others) const {
      return image == of_image && bands == of_others && low == of_others;
    }
  };

  struct Loop {
    Index count;
    Offsets step;
  };

 public:
  // An odd side ends in blocks that lack half their corners. `lacking` has the bits of such axes.
  static void run(const Blocks& blocks) {
    const Planes &image = blocks.image, &bands = blocks.bands, &low = blocks.low;
    for (int lacking = 0; lacking < CORNERS; lacking++) {
      Offsets start{};
      const Loop lanes{blocks.lanes, {image.lane, bands.lane, low.lane}};
      const Loop rows = along(blocks.rows, lacking & DOWN, {2 * image.row, bands.row, low.row}, start);
      const Loop columns = along(blocks.columns, lacking & RIGHT, {2 * image.column, bands.column, low.column}, start);
      const Loop slices = CORNERS > DEEP
                              ? along(blocks.slices, lacking & DEEP, {2 * image.slice, bands.slice, low.slice}, start)
                              : Loop{1, {}};
      if (!rows.count || !columns.count || !slices.count) continue;
      Haar(blocks, lacking, start).choose_loops(lanes, slices, rows, columns, is_joined(blocks));
    }
  }

 private:
  static INLINE bool is_joined(const Blocks& blocks) {
    const Planes &bands = blocks.bands, &low = blocks.low;
    return bands.data == low.data + sizeof(S) && bands.band == 1 && bands.row == low.row && bands.column == low.column;
  }

  static INLINE Loop along(Index length, bool is_lacking, const Offsets& step, Offsets& start) {
    if (is_lacking) start = start.plus(length / 2, step);
    return {is_lacking ? length % 2 : length / 2, step};
  }

  // A corner that is lacking has the place of its mirror image.
  INLINE Haar(const Blocks& blocks, int lacking, const Offsets& start)
      : image_(blocks.image.data),
        low_(blocks.low.data),
        bands_(blocks.bands.as<S>()),
        start_(start),
        band_(blocks.bands.band),
        down_(lacking & DOWN ? 0 : blocks.image.row),
        right_(lacking & RIGHT ? 0 : blocks.image.column),
        deep_(lacking & DEEP ? 0 : blocks.image.slice),
        image_is_wide_(blocks.image.format == WORKING),
        low_is_wide_(blocks.low.format == WORKING),
        lacking_(lacking),
        to_mend_(blocks.adds_mirrored == (TASK == SYNTHESIS) ? lacking : 0) {}

  INLINE void choose_loops(const Loop& lanes, const Loop& slices, const Loop& rows, Loop columns, bool is_joined) {
    if (columns.step.are(2, 1) && vectors<PAIRS>(lanes, slices, rows, columns)) return;
    if (lanes.step.are(1, 1) && (vectors<PLAIN>(slices, rows, columns, lanes) || spills(slices, rows, columns, lanes)))
      return;
    if constexpr (CORNERS == 4)
      if (is_joined && lanes.step.are(1, 4) && lanes.count >= LANES<V>)
        return loops<Whole<V>, JOINED>(slices, rows, columns, lanes);
    if (lanes.step.image < columns.step.image / 2) loops<Single<V>, PLAIN>(slices, rows, lanes, columns);
    else loops<Single<V>, PLAIN>(lanes, slices, rows, columns);
  }

  // A piece that holds a few lanes, as of RGB, spills into the next column. So the last one is done afterwards,
  // exactly.
  INLINE bool spills(const Loop& slices, const Loop& rows, const Loop& columns, const Loop& lanes) {
    constexpr Index PIECE = Pieces<V>::ALONG, ROWS = Pieces<V>::ACROSS;
    const Index count = lanes.count, last = columns.count - 1;
    if (count >= PIECE || 2 * count < PIECE || !columns.step.are(2 * count, count) || rows.count < ROWS) return false;
    const Offsets start = start_;
    for (Index row = 0; row < rows.count; row += ROWS) {
      start_ = start.plus(std::min(row, rows.count - ROWS), rows.step);
      loops<Pieces<V>, PLAIN>(slices, {last, columns.step}, {ROWS, rows.step}, {PIECE, lanes.step});
    }
    start_ = start.plus(last, columns.step);
    return loops<Single<V>, PLAIN>(slices, {1, {}}, rows, lanes), true;
  }

  // False if the inner loops are too short for any.
  template <Layout LAYOUT>
  INLINE bool vectors(const Loop& first, const Loop& second, const Loop& third, const Loop& inner) const {
    if (inner.count >= LANES<V>) return loops<Whole<V>, LAYOUT>(first, second, third, inner), true;
    if constexpr (Pieces<V>::ACROSS > 1)
      if (inner.count >= Pieces<V>::ALONG && third.count >= Pieces<V>::ACROSS)
        return loops<Pieces<V>, LAYOUT>(first, second, third, inner), true;
    return false;
  }

  // The last vector of a loop may overlap the one before it.
  template <class Access, Layout LAYOUT>
  NOINLINE void loops(const Loop& first, const Loop& second, const Loop third, const Loop inner) const {
    constexpr Index ALONG = Access::ALONG, ACROSS = Access::ACROSS;
    const Haar self = *this;  // which no store can change
    const Offsets step = ALONG == 1         ? inner.step
                         : LAYOUT == JOINED ? Offsets{1, 4, 4}
                                            : Offsets{LAYOUT == PAIRS ? 2 : 1, 1, 1};
    const Index last = inner.count - ALONG;
    for (Index a = 0; a < first.count; a++)
      for (Index b = 0; b < second.count; b++) {
        const Offsets plane = self.start_.plus(a, first.step).plus(b, second.step);
        for (Index c = 0; c < third.count; c += ACROSS) {
          const Offsets run = plane.plus(std::min(c, third.count - ACROSS), third.step);
          for (Index i = 0; i < inner.count; i += ALONG)
            self.template block<Access, LAYOUT>(run.plus(ALONG == 1 ? i : std::min(i, last), step), third.step);
        }
      }
  }

  template <class Access, Layout LAYOUT>
  INLINE void block(const Offsets& at, const Offsets& across) const {
    typename Access::Value x[CORNERS];
    const auto scale = Access::splat(T(CORNERS > DEEP ? 0.35355339059327376 : 0.5));
    if constexpr (LAYOUT == PAIRS) prefetch(at);
    if constexpr (TASK == ANALYSIS) {
      if (IS_HALF<S> && image_is_wide_)
        load_corners<Access, LAYOUT>(x, reinterpret_cast<T*>(image_) + at.image, across);
      else load_corners<Access, LAYOUT>(x, reinterpret_cast<S*>(image_) + at.image, across);
      if (to_mend_) {
        UNROLL for (int c = 1; c < CORNERS; c++) x[c] = c & to_mend_ ? Access::splat(0) : x[c];
      }
      butterflies(x, scale);
      store_coefficients<Access, LAYOUT>(x, at, across);
    } else {
      load_coefficients<Access, LAYOUT>(x, at, across);
      butterflies(x, scale);
      if (to_mend_) {
        UNROLL for (int bit = 1; bit < CORNERS; bit *= 2) {
          UNROLL for (int c = 0; c < CORNERS; c++) x[c] = bit & to_mend_ & ~c ? x[c] + x[c | bit] : x[c];
        }
      }
      if (IS_HALF<S> && image_is_wide_)
        store_corners<Access, LAYOUT>(x, reinterpret_cast<T*>(image_) + at.image, across);
      else store_corners<Access, LAYOUT>(x, reinterpret_cast<S*>(image_) + at.image, across);
    }
  }

  // The rows and the bands of a small plane are runs too short for the processor to see where they lead.
  INLINE void prefetch(const Offsets& at) const {
    constexpr Index AHEAD = 1 << 10;  // bytes of a band, which may lead past its end
    const Index bytes = IS_HALF<S> && image_is_wide_ ? sizeof(T) : sizeof(S);
    const auto image = reinterpret_cast<std::uintptr_t>(image_), bands = reinterpret_cast<std::uintptr_t>(bands_);
    UNROLL for (int c = 0; c < CORNERS; c++) {
      if (!(c & RIGHT)) PREFETCH(reinterpret_cast<const void*>(image + (at.image + corner(c)) * bytes + 2 * AHEAD));
      if (c && bands) PREFETCH(reinterpret_cast<const void*>(bands + (at.bands + (c - 1) * band_) * sizeof(S) + AHEAD));
    }
  }

  template <class Value>
  static INLINE void butterflies(Value (&x)[CORNERS], Value scale) {
    UNROLL for (int bit = 1; bit < CORNERS; bit *= 2) {
      UNROLL for (int c = 0; c < CORNERS; c++) {
        if (c & bit) continue;
        const Value sum = x[c] + x[c | bit];
        x[c | bit] = x[c] - x[c | bit], x[c] = sum;
      }
    }
    UNROLL for (int c = 0; c < CORNERS; c++) x[c] = x[c] * scale;
  }

  INLINE Index corner(int c) const {
    return (c & DOWN ? down_ : 0) + (c & RIGHT ? right_ : 0) + (c & DEEP ? deep_ : 0);
  }

  template <class Access, Layout LAYOUT, class Stored>
  INLINE void load_corners(typename Access::Value* x, const Stored* p, const Offsets& across) const {
    UNROLL for (int c = 0; c < CORNERS; c++) {
      if constexpr (LAYOUT != PAIRS) x[c] = Access::load(p + corner(c), across.image);
      else if (!(c & RIGHT)) Access::load(x[c], x[c | RIGHT], p + corner(c), across.image);
    }
  }

  template <class Access, Layout LAYOUT, class Stored>
  INLINE void store_corners(const typename Access::Value* x, Stored* p, const Offsets& across) const {
    UNROLL for (int c = 0; c < CORNERS; c++) {
      if (c & lacking_) continue;
      if constexpr (LAYOUT != PAIRS) Access::store(x[c], p + corner(c), across.image);
      else if (!(c & RIGHT)) Access::store(x[c], x[c | RIGHT], p + corner(c), across.image);
    }
  }

  template <class Access, Layout LAYOUT>
  INLINE void load_coefficients(typename Access::Value* x, const Offsets& at, const Offsets& across) const {
    const S* low = reinterpret_cast<S*>(low_);
    if constexpr (LAYOUT == JOINED) {
      Access::load(x[0], x[1], low + at.low), Access::load(x[2], x[3], low + at.low + 2 * LANES<V>);
      return unzip(x[0], x[2]), unzip(x[1], x[3]);
    }
    if (IS_HALF<S> && low_is_wide_) x[0] = Access::load(reinterpret_cast<T*>(low_) + at.low, across.low);
    else x[0] = Access::load(low + at.low, across.low);
    UNROLL for (int c = 1; c < CORNERS; c++)
      x[c] = bands_ ? Access::load(bands_ + at.bands + (c - 1) * band_, across.bands) : Access::splat(0);
  }

  template <class Access, Layout LAYOUT>
  INLINE void store_coefficients(typename Access::Value* x, const Offsets& at, const Offsets& across) const {
    S* low = reinterpret_cast<S*>(low_);
    if constexpr (LAYOUT == JOINED) {
      zip(x[0], x[2]), zip(x[1], x[3]);
      return Access::store(x[0], x[1], low + at.low), Access::store(x[2], x[3], low + at.low + 2 * LANES<V>);
    }
    if (IS_HALF<S> && low_is_wide_) Access::store(x[0], reinterpret_cast<T*>(low_) + at.low, across.low);
    else Access::store(x[0], low + at.low, across.low);
    if (!bands_) return;
    UNROLL for (int c = 1; c < CORNERS; c++) Access::store(x[c], bands_ + at.bands + (c - 1) * band_, across.bands);
  }

  char *image_, *low_;
  S* bands_;  // null for a lowpass alone
  Offsets start_;
  Index band_, down_, right_, deep_;
  bool image_is_wide_, low_is_wide_;
  int lacking_;
  int to_mend_;  // those axes, if what is lacking is a zero to be read, or a mirror image to be added back
};

template <class V, Task TASK>
struct HaarLevel {
  template <class S>
  static void run(const Blocks& blocks) {
    blocks.is_volume ? Haar<V, TASK, S, 8>::run(blocks) : Haar<V, TASK, S, 4>::run(blocks);
  }
};

template <class V, Task TASK>
void haar(const Blocks& blocks) {
  in_format<V, HaarLevel<V, TASK>>(blocks.bands.format, blocks);
}

}  // namespace
}  // namespace qdwt
