// Convolutions on rows of pixels whose channels lie side by side. Compiled once for each instruction set.

constexpr int TILE = 4, SPAN = TILE + 2;  // Winograd's F(4x4, 3x3) makes 4x4 outputs from 6x6 inputs with 36 products
constexpr int BATCH = 6;                  // pixels or tiles whose sums, for 16 outputs, fill the registers
constexpr int LOOK_AHEAD = 512;           // weights, which are read in order

// The latest rows of a feature map, with zeros all around it.
class FeatureMap {
 public:
  const Index height, width, channels;
  Index ready = 0;  // rows made so far

  FeatureMap(Index height, Index width, Index channels, Index kept)
      : height(height), width(width), channels(channels), kept_(kept),
        stride_((width + BATCH * TILE + 2) * channels), rows_((kept + 1) * stride_) {}

  float* row(Index y) { return rows_.data() + (y < 0 || y >= height ? kept_ : y % kept_) * stride_ + channels; }

 private:
  Index kept_, stride_;
  Aligned<float> rows_;
};

// out (BATCH, outputs) += in (BATCH, inputs) times weights (outputs / 16, inputs, 16); or =, if `Fresh`.
template <bool Fresh>
INLINE void multiply(const float* in, Index in_stride, int inputs, const float* weights, int outputs, float* out) {
  for (int first = 0; first < outputs; first += 16) {
    Floats sums[BATCH][2];
    UNROLL for (int i = 0; i < BATCH; i++) UNROLL for (int j = 0; j < 2; j++)
      sums[i][j] = Fresh ? repeat(0) : load(out + i * outputs + first + 8 * j);
    for (int k = 0; k < inputs; k++) {
      const Floats left = load(weights), right = load(weights + 8);
      PREFETCH(weights + LOOK_AHEAD);
      weights += 16;
      UNROLL for (int i = 0; i < BATCH; i++) {
        const Floats x = repeat(in[i * in_stride + k]);
        sums[i][0] = add_product(sums[i][0], x, left);
        sums[i][1] = add_product(sums[i][1], x, right);
      }
    }
    UNROLL for (int i = 0; i < BATCH; i++) UNROLL for (int j = 0; j < 2; j++)
      store(out + i * outputs + first + 8 * j, sums[i][j]);
  }
}

// Winograd's B^T for the points 0, +-1, +-2 and infinity.
INLINE void spread(const Floats (&d)[SPAN], Floats (&out)[SPAN]) {
  const Floats even4 = add_product(d[4], repeat(-4), d[2]), odd4 = add_product(d[3], repeat(-4), d[1]);
  const Floats even1 = subtract(d[4], d[2]), odd1 = subtract(d[3], d[1]);
  out[0] = add_product(even1, repeat(4), subtract(d[0], d[2]));
  out[1] = add(even4, odd4);
  out[2] = subtract(even4, odd4);
  out[3] = add_product(even1, repeat(2), odd1);
  out[4] = add_product(even1, repeat(-2), odd1);
  out[5] = add_product(subtract(d[5], d[3]), repeat(-4), odd1);
}

// Winograd's A^T.
INLINE void collect(const Floats (&m)[SPAN], Floats (&out)[TILE]) {
  const Floats even1 = add(m[1], m[2]), odd1 = subtract(m[1], m[2]);
  const Floats even2 = add(m[3], m[4]), odd2 = subtract(m[3], m[4]);
  out[0] = add(m[0], add(even1, even2));
  out[1] = add_product(odd1, repeat(2), odd2);
  out[2] = add_product(even1, repeat(4), even2);
  out[3] = add(add_product(odd1, repeat(8), odd2), m[5]);
}

// Eight channels of a tile, at `offset` in each of the rows, to 36 taps that lie `stride` apart.
INLINE void spread_tile(float* const (&rows)[SPAN], Index offset, Index channels, float* taps, Index stride) {
  Floats halfway[SPAN][SPAN], line[SPAN], result[SPAN];
  for (int x = 0; x < SPAN; x++) {
    UNROLL for (int y = 0; y < SPAN; y++) line[y] = load(rows[y] + offset + x * channels);
    spread(line, result);
    UNROLL for (int y = 0; y < SPAN; y++) halfway[y][x] = result[y];
  }
  for (int y = 0; y < SPAN; y++) {
    spread(halfway[y], result);
    UNROLL for (int x = 0; x < SPAN; x++) store(taps + (y * SPAN + x) * stride, result[x]);
  }
}

INLINE void collect_tile(const float* taps, Index stride, Floats (&tile)[TILE][TILE]) {
  Floats halfway[TILE][SPAN], line[SPAN], result[TILE];
  for (int x = 0; x < SPAN; x++) {
    UNROLL for (int y = 0; y < SPAN; y++) line[y] = load(taps + (y * SPAN + x) * stride);
    collect(line, result);
    UNROLL for (int y = 0; y < TILE; y++) halfway[y][x] = result[y];
  }
  UNROLL for (int y = 0; y < TILE; y++) collect(halfway[y], tile[y]);
}

// What becomes of a convolution's sums.
enum class Ending { linear, relu, added };

// The next four rows of `out`. `scratch` holds 36 BATCH (Inputs + Outputs) floats, `Inputs` rounded up to 8.
template <int Inputs, int Outputs, Ending ending>
void convolve(const Convolution& layer, FeatureMap& in, FeatureMap& out, float* scratch, FeatureMap* base = nullptr) {
  constexpr int CHANNELS = (Inputs + 7) / 8 * 8, TAPS = SPAN * SPAN;
  float *spread_taps = scratch, *product_taps = scratch + TAPS * BATCH * CHANNELS;
  float *in_rows[SPAN], *out_rows[TILE], *base_rows[TILE] = {};
  const int rows = int(std::min<Index>(TILE, out.height - out.ready));
  for (int y = 0; y < SPAN; y++) in_rows[y] = in.row(out.ready + y - 1);
  for (int y = 0; y < TILE; y++) out_rows[y] = out.row(out.ready + y);
  for (int y = 0; y < TILE && base; y++) base_rows[y] = base->row(out.ready + y);

  for (Index start = 0; start < out.width; start += BATCH * TILE) {
    for (int i = 0; i < BATCH; i++)
      for (int c = 0; c < CHANNELS; c += 8)
        spread_tile(in_rows, (start + i * TILE - 1) * CHANNELS + c, CHANNELS,
                    spread_taps + i * CHANNELS + c, BATCH * CHANNELS);
    for (int tap = 0; tap < TAPS; tap++)
      multiply<true>(spread_taps + tap * BATCH * CHANNELS, CHANNELS, Inputs, layer.weights + tap * Inputs * Outputs,
                     Outputs, product_taps + tap * BATCH * Outputs);
    for (Index i = 0, left = start; i < BATCH && left < out.width; i++, left += TILE)
      for (int c = 0; c < Outputs; c += 8) {
        Floats tile[TILE][TILE];
        collect_tile(product_taps + i * Outputs + c, BATCH * Outputs, tile);
        const Floats bias = load(layer.biases + c);
        const Index columns = std::min<Index>(TILE, out.width - left);
        for (int y = 0; y < rows; y++)
          for (Index x = 0; x < columns; x++) {
            const Index at = (left + x) * Outputs + c;
            Floats sum = add(tile[y][x], bias);
            if constexpr (ending == Ending::relu) sum = larger(sum, repeat(0));
            if constexpr (ending == Ending::added) sum = add(sum, load(base_rows[y] + at));
            store(out_rows[y] + at, sum);
          }
      }
  }
  out.ready += rows;
}
