// The network of cleanup.py. Compiled once for each instruction set.
//
// It runs down a window of the picture. Each layer makes a few rows when the next one asks for them and forgets the old
// ones, so the feature maps stay in the cache.

class CleanupWindow {
 public:
  static constexpr int FOLDED = 12, PADDED = 16, FINE_CHANNELS = 32, COARSE_CHANNELS = 48;

  // The window's corner and size are multiples of 4, and it may reach up to 3 pixels past the picture.
  CleanupWindow(const CleanupJob& job, Index top, Index left, Index height, Index width)
      : job_(job), top_(top), left_(left), width_(width),
        folded_(height / 2, width / 2, PADDED, SHORT), head_(height / 2, width / 2, FINE_CHANNELS, LONG),
        joined_(height / 2, width / 2, FINE_CHANNELS, SHORT), merged_(height / 2, width / 2, FINE_CHANNELS, SHORT),
        tail_(height / 2, width / 2, PADDED, TILE),
        coarse_(5, FeatureMap(height / 4, width / 4, COARSE_CHANNELS, SHORT + TILE)),
        scratch_(SPAN * SPAN * BATCH * 2 * COARSE_CHANNELS), column_sums_(width + 2 * REACH), details_(width) {}

  // Writes the error for these rows and columns of the picture.
  void write(Index top, Index bottom, Index left, Index right) {
    for (Index y = top; y < bottom; y++) {
      need_tail((y - top_) / 2);
      const float* row = tail_.row((y - top_) / 2) + 2 * (y % 2);
      for (Index colour = 0; colour < job_.count; colour++) {
        float* out = job_.error + (colour * job_.height + y) * job_.width;
        for (Index x = left; x < right; x++) out[x] = limit(row[((x - left_) >> 1) * PADDED + 4 * colour + (x & 1)], 1);
      }
    }
  }

 private:
  static constexpr int SHORT = 12, LONG = 48;  // rows kept; the head's wait for all the coarse layers
  static constexpr int REACH = 4, SIDE = 2 * REACH + 1, MAX_DETAIL = 16;

  static INLINE float limit(float x, float size) { return std::max(-size, std::min(x, size)); }
  static bool lacks(const FeatureMap& map, Index y) { return map.ready <= std::min(y, map.height - 1); }

  void need_tail(Index y) {
    while (lacks(tail_, y)) {
      need_merged(tail_.ready + TILE);
      convolve<FINE_CHANNELS, PADDED, Ending::linear>(job_.tail, merged_, tail_, scratch_.data());
    }
  }

  void need_merged(Index y) {
    while (lacks(merged_, y)) {
      while (lacks(joined_, merged_.ready + TILE)) go_up();
      convolve<FINE_CHANNELS, FINE_CHANNELS, Ending::relu>(job_.merge, joined_, merged_, scratch_.data());
    }
  }

  // Map 0 is the output of `down`, and the others those of the blocks' four convolutions.
  void need_coarse(int number, Index y) {
    FeatureMap& map = coarse_[number];
    while (lacks(map, y)) {
      if (number == 0) {
        go_down();
        continue;
      }
      need_coarse(number - 1, map.ready + TILE);
      const Convolution& layer = job_.blocks[number - 1];
      FeatureMap& in = coarse_[number - 1];
      constexpr int CHANNELS = COARSE_CHANNELS;
      if (number % 2) convolve<CHANNELS, CHANNELS, Ending::relu>(layer, in, map, scratch_.data());
      else convolve<CHANNELS, CHANNELS, Ending::added>(layer, in, map, scratch_.data(), &coarse_[number - 2]);
    }
  }

  void need_head(Index y) {
    while (lacks(head_, y)) {
      while (lacks(folded_, head_.ready + TILE)) fold_details();
      convolve<FOLDED, FINE_CHANNELS, Ending::relu>(job_.head, folded_, head_, scratch_.data());
    }
  }

  // One coarse row from two fine ones. Two neighbouring pixels are 64 inputs in a row.
  void go_down() {
    constexpr int INPUTS = 2 * FINE_CHANNELS, OUTPUTS = COARSE_CHANNELS;
    FeatureMap& out = coarse_[0];
    const Index y = out.ready++;
    need_head(2 * y + 1);
    float* sums = scratch_.data();
    for (Index x = 0; x < out.width; x += BATCH) {
      for (int i = 0; i < BATCH; i++) std::copy_n(job_.down.biases, OUTPUTS, sums + i * OUTPUTS);
      for (int r = 0; r < 2; r++)
        multiply<false>(head_.row(2 * y + r) + x * INPUTS, INPUTS, INPUTS,
                        job_.down.weights + r * INPUTS * OUTPUTS, OUTPUTS, sums);
      std::copy_n(sums, std::min<Index>(BATCH, out.width - x) * OUTPUTS, out.row(y) + x * OUTPUTS);
    }
  }

  // One fine row from half of a coarse one, joined with the head's.
  void go_up() {
    constexpr int INPUTS = COARSE_CHANNELS, OUTPUTS = 2 * FINE_CHANNELS;
    FeatureMap& in = coarse_.back();
    const Index y = joined_.ready++;
    need_coarse(4, y / 2);
    const float *weights = job_.up.weights + y % 2 * INPUTS * OUTPUTS, *biases = job_.up.biases + y % 2 * OUTPUTS;
    const float *coarse = in.row(y / 2), *fine = head_.row(y);
    float *sums = scratch_.data(), *out = joined_.row(y);
    for (Index x = 0; x < in.width; x += BATCH) {
      multiply<true>(coarse + x * INPUTS, INPUTS, INPUTS, weights, OUTPUTS, sums);
      for (Index i = 0; i < std::min<Index>(BATCH, in.width - x); i++)
        for (int c = 0; c < OUTPUTS; c += 8) {
          const Index at = (x + i) * OUTPUTS + c;
          const Floats sum = add(add(load(sums + i * OUTPUTS + c), load(biases + c)), load(fine + at));
          store(out + at, larger(sum, repeat(0)));
        }
    }
  }

  void fold_details() {
    const Index y = folded_.ready++;
    float* out = folded_.row(y);
    for (Index colour = 0; colour < job_.count; colour++)
      for (int r = 0; r < 2; r++) {
        find_details(colour, top_ + 2 * y + r);
        for (Index x = 0; x < width_ / 2; x++) std::copy_n(&details_[2 * x], 2, out + x * PADDED + 4 * colour + 2 * r);
      }
  }

  // A row of the picture, less the mean of the 9x9 samples around each.
  void find_details(Index colour, Index y) {
    const float *corner = job_.colours + colour * job_.height * job_.width + left_, *rows[SIDE];
    for (int i = 0; i < SIDE; i++)
      rows[i] = corner + std::clamp<Index>(y + i - REACH, 0, job_.height - 1) * job_.width;
    const Index inside = std::min(width_, job_.width - left_);
    float *sums = column_sums_.data() + REACH, *details = details_.data();
    std::copy_n(rows[0], inside, sums);
    for (int i = 1; i < SIDE; i++)
      for (Index x = 0; x < inside; x++) sums[x] += rows[i][x];
    std::fill(sums - REACH, sums, sums[0]);
    std::fill(sums + inside, sums + width_ + REACH, sums[inside - 1]);
    std::copy_n(rows[REACH], inside, details);
    std::fill(details + inside, details + width_, details[inside - 1]);
    for (Index x = 0; x < width_; x++) {
      float sum = 0;
      UNROLL for (int i = -REACH; i <= REACH; i++) sum += sums[x + i];
      details[x] = limit(details[x] - sum * (1.f / (SIDE * SIDE)), MAX_DETAIL);
    }
  }

  const CleanupJob& job_;
  Index top_, left_, width_;
  FeatureMap folded_, head_, joined_, merged_, tail_;
  std::vector<FeatureMap> coarse_;
  Aligned<float> scratch_;
  std::vector<float> column_sums_, details_;
};

// The windows depend on the picture's size alone, so that the number of threads changes no rounding.
void estimate_error(const CleanupJob& job) {
  constexpr Index HALO = 32, MAX_SIDE = 512;
  const Index across = (job.width + MAX_SIDE - 1) / MAX_SIDE, max_height = across > 1 ? 3 * MAX_SIDE : MAX_SIDE;
  const Index down = (job.height + max_height - 1) / max_height;
  const auto cut = [](Index side, Index part, Index parts) { return (side + 3) / 4 * part / parts * 4; };
  Team(std::min<Index>(job.threads, down * across)).run(down * across, [&](Index window) {
    const Index top = cut(job.height, window / across, down), bottom = cut(job.height, window / across + 1, down);
    const Index left = cut(job.width, window % across, across), right = cut(job.width, window % across + 1, across);
    const Index y = std::max<Index>(top - HALO, 0), height = std::min(bottom + HALO, cut(job.height, 1, 1)) - y;
    const Index x = std::max<Index>(left - HALO, 0), width = std::min(right + HALO, cut(job.width, 1, 1)) - x;
    CleanupWindow(job, y, x, height, width).write(top, std::min(bottom, job.height), left, std::min(right, job.width));
  });
}
