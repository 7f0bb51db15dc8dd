// The FFTs along the rows: between real planes in a tensor and their half spectra in the scratch memory.
//
// Two planes of one image, such as two bands or its upper and lower half, go through one complex FFT as its real and
// imaginary part. Two images never do, so that a NaN or a large value cannot pass from one to another.
#pragma once

#include "fft.h"
#include "margin.h"

namespace qdwt {
namespace {

// What the lanes of a vector hold.
enum Lanes {
  IMAGES,     // the same point of several images: for batches of small ones
  NEIGHBOURS  // neighbouring rows of one image, and in the scratch memory neighbouring columns
};

// The columns in a panel. A panel is an array of complex vectors, one for each row.
template <class V, Lanes LAYOUT>
constexpr Index PANEL = LAYOUT == IMAGES ? 1 : LANES<V>;

template <class V>
struct Panels {
  Complex<V>* data;
  Index step;
  INLINE Complex<V>* operator[](Index panel) const { return data + panel * step; }
  INLINE Panels from_row(Index row) const { return {data + row, step}; }
};

// Two real planes, and the place of their spectra.
//
// Of a row's frequencies, `sets` runs are kept: the first halves of as many equal periods. That puts the members of an
// orbit into the same lane of the same panel of each set. The other halves are their mirror images.
template <class V>
struct Pair {
  Scalar<V>*first, *second;  // if `second` is null, `first` holds both, as complex numbers
  Index rows, second_rows;   // a missing last row of the second plane counts as zero
  Index images, image_step;
  const Plan<Scalar<V>>* plan;
  Scalar<V> gain;
  Index sets;
  Panels<V> spectra[4];               // of each set; the second plane's rows follow the first's
  const Margin<V>* margin = nullptr;  // if the planes' rows are shorter than the FFT
};

template <class V, Lanes LAYOUT>
class RowTile {
  using C = Complex<V>;
  using T = Scalar<V>;
  static constexpr Index L = LANES<V>;

 public:
  // The rows in a tile: few enough to stay in the cache, but enough for a run of cache lines in each panel.
  static Index height(Index width) { return LAYOUT == IMAGES ? std::max<Index>(8, L1_BYTES / sizeof(C) / width) : L; }

  // The elements of the buffer that holds its lines.
  static Index room(Index rows, Index width) {
    return LAYOUT == IMAGES ? std::min(rows, height(width)) * width : width;
  }

  RowTile(const Pair<V>& pair, Index tile, C* lines, C* spare)
      : pair_(pair),
        width_(pair.plan->length),
        length_(pair.margin ? pair.margin->length() : width_),
        top_(tile * height(width_)),
        rows_(std::min(height(width_), pair.rows - top_)),
        count_(LAYOUT == IMAGES ? rows_ : 1),
        lines_(lines),
        fft_(*pair.plan, spare) {}

  NOINLINE void to_frequency() const {
    if (!pair_.second) {
      runs(pair_.first, rows_, 2 * width_).read(&lines_->re, 1);
    } else {
      move<FORWARD>(pair_.first, rows_, &lines_->re);
      move<FORWARD>(pair_.second, second_rows(), &lines_->im);
      if (LAYOUT == IMAGES)
        for (Index i = second_rows() * width_; i < rows_ * width_; i++) lines_[i].im = V::splat(0);
      for (Index line = 0; pair_.margin && line < count_; line++) pair_.margin->fill(lines_ + line * width_);
    }
    prefetch_planes(rows_);
    fft_.forward(lines_, lines_, count_);
    for (Index set = 0; set < pair_.sets; set++) exchange<FORWARD>(set);
  }

  NOINLINE void to_space() const {
    for (Index set = 0; set < pair_.sets; set++) exchange<INVERSE>(set);
    prefetch_planes(0);
    fft_.inverse(lines_, lines_, count_);
    if (!pair_.second) return runs(pair_.first, rows_, 2 * width_).write(&lines_->re, 1);
    for (Index line = 0; pair_.margin && line < count_; line++) pair_.margin->give_back(lines_ + line * width_);
    move<INVERSE>(pair_.first, rows_, &lines_->re);
    move<INVERSE>(pair_.second, second_rows(), &lines_->im);
  }

 private:
  static constexpr Index PANELS_AHEAD = 3;

  INLINE Index second_rows() const { return std::min(rows_, pair_.second_rows - top_); }

  // Between a real plane and one part of the lines. Rows that follow each other in both are moved as one run.
  template <Direction D>
  INLINE void move(T* plane, Index rows, V* part) const {
    const Index pieces = LAYOUT == IMAGES && length_ < width_ ? rows : 1;
    for (Index i = 0; i < pieces; i++) {
      const Runs<V> piece = runs(plane + i * length_, rows / pieces, length_);
      D == FORWARD ? piece.read(part + 2 * i * width_, 2) : piece.write(part + 2 * i * width_, 2);
    }
  }

  // The runs are too short for the hardware to foresee.
  INLINE void prefetch_planes(Index rows_ahead) const {
    if (!pair_.second) return runs(pair_.first + rows_ahead * 2 * width_, rows_, 2 * width_).prefetch();
    for (T* plane : {pair_.first, pair_.second}) runs(plane + rows_ahead * length_, rows_, length_).prefetch();
  }

  static INLINE void prefetch_panel(const C* panel, Index below) {
    for (Index r = 0; r < L; r++) PREFETCH(panel + r), PREFETCH(panel + below + r);
  }

  Runs<V> runs(T* plane, Index rows, Index width) const {
    if (LAYOUT == IMAGES) return {plane + top_ * width, pair_.images, pair_.image_step, rows * width};
    return {plane + top_ * width, rows, width, width};
  }

  // From Z = A + iB at the frequencies f and -f to twice A and B at f.
  static INLINE void separate(C here, C opposite, V gain, C& a, C& b) {
    here = here * gain;
    a.set({here.re.plus(opposite.re, gain), here.im.minus(opposite.im, gain)});
    b.set({here.im.plus(opposite.im, gain), (opposite.re * gain) - here.re});
  }

  // From A and B at f to Z at f and -f.
  static INLINE void combine(C a, C b, V gain, C& here, C& opposite) {
    a = a * gain;
    opposite.set({a.re.plus(b.im, gain), (b.re * gain) - a.im});
    here.set({a.re.minus(b.im, gain), a.im.plus(b.re, gain)});
  }

  // Between the lines and one set of the spectra.
  template <Direction D>
  INLINE void exchange(Index set) const {
    const Index period = width_ / pair_.sets, columns = period / 2 + 1;
    const Index width = width_, rows = rows_, below = pair_.rows;  // local, or each store would make them suspect
    const std::int32_t *place = pair_.plan->place.data() + set * period, *opposite = pair_.plan->opposite.data();
    const Panels<V> spectra = pair_.spectra[set].from_row(top_);
    const V gain = V::splat(pair_.gain);
    C* const lines = lines_;
    if constexpr (LAYOUT == IMAGES) {
      for (Index c = 0; c < columns; c++) {
        C *here = lines + place[c], *there = lines + opposite[place[c]], *panel = spectra[c];
        for (Index r = 0; r < rows; r++)
          exchange<D>(here[r * width], there[r * width], panel[r], panel[below + r], gain);
      }
    } else {
      for (Index first = 0; first < columns; first += L) {
        const Index count = std::min(L, columns - first);
        C a[L], b[L], *panel = spectra[first / L];
        prefetch_panel(spectra[first / L + PANELS_AHEAD], below);
        if (D == INVERSE) turn_in(panel, a, rows), turn_in(panel + below, b, rows);
        for (Index c = 0; c < count; c++) {
          const Index at = place[first + c];
          exchange<D>(lines[at], lines[opposite[at]], a[c], b[c], gain);
        }
        if (D == FORWARD) {
          for (Index c = count; c < L; c++) a[c].set(C::zero()), b[c].set(C::zero());
          turn_out(a, panel, rows), turn_out(b, panel + below, rows);
        }
      }
    }
  }

  template <Direction D>
  static INLINE void exchange(C& here, C& opposite, C& a, C& b, V gain) {
    if constexpr (D == FORWARD) separate(here.get(), opposite.get(), gain, a, b);
    else combine(a.get(), b.get(), gain, here, opposite);
  }

  static INLINE void turn(C* from, C* to) {
    transpose<V>(scalars(&from->re), 2 * L, scalars(&to->re), 2 * L);
    transpose<V>(scalars(&from->im), 2 * L, scalars(&to->im), 2 * L);
  }

  // From L columns to some rows of a panel.
  static INLINE void turn_out(C* columns, C* panel, Index rows) {
    C square[L];
    turn(columns, rows == L ? panel : square);
    if (rows < L)
      for (Index r = 0; r < rows; r++) panel[r].set(square[r].get());
  }

  static INLINE void turn_in(C* panel, C* columns, Index rows) {
    C square[L];
    if (rows < L)
      for (Index r = 0; r < L; r++) square[r].set(r < rows ? panel[r].get() : C::zero());
    turn(rows == L ? panel : square, columns);
  }

  const Pair<V>& pair_;
  Index width_, length_, top_, rows_, count_;
  C* lines_;
  Fft<V> fft_;
};

}  // namespace
}  // namespace qdwt
