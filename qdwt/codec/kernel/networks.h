// The integer networks of model.py, for one cell at a time.
#pragma once

namespace qdwt {
namespace {

INLINE int32_t pair_of(int first, int second) { return int32_t(uint32_t(uint16_t(first)) | uint32_t(second) << 16); }

// Appends to a list of inputs without a branch.
struct Appender {
  SparseInputs& inputs;
  int count, place;

  INLINE void add(int32_t pair) {
    inputs.places[count] = uint16_t(place++);
    inputs.pairs[count] = pair;
    count += pair != 0;
  }

  INLINE void close() { inputs.count = count; }
};

// `Width` outputs of a layer, from the `first` of its `Outputs`, held in registers.
template <int Width, int Outputs = Width>
struct Accumulator {
  Sums sums[Width / 8];
  const int16_t* weights;

  INLINE explicit Accumulator(const DenseLayer& layer, int first = 0) : weights(layer.weights.data() + 2 * first) {
    UNROLL for (int i = 0; i < Width / 8; i++) sums[i] = load(layer.biases.data() + first + 8 * i);
  }

  INLINE void add(Index place, int32_t pair) {
    UNROLL for (int i = 0; i < Width / 8; i++)
      sums[i] = add_pair(sums[i], weights + place * 2 * Outputs + 16 * i, pair);
  }

  INLINE Accumulator& of(const SparseInputs& inputs) {
    for (int k = 0; k < inputs.count; k++) add(inputs.places[k], inputs.pairs[k]);
    return *this;
  }

  template <int Pairs>
  INLINE Accumulator& of(const int32_t (&pairs)[Pairs]) {
    static_assert(Pairs % 4 == 0);
    for (int k = 0; k < Pairs; k += 4) UNROLL for (int i = k; i < k + 4; i++) add(i, pairs[i]);
    return *this;
  }

  INLINE void activate(int32_t* pairs) const {
    UNROLL for (int i = 0; i < Width / 16; i++) store_activations(pairs + 8 * i, sums[2 * i], sums[2 * i + 1]);
  }

  INLINE void output(int32_t* outputs) const {
    UNROLL for (int i = 0; i < Width / 8; i++) store_outputs(outputs + 8 * i, sums[i]);
  }
};

inline void run_flag_network(const IntegerNetwork& network, const int32_t (&pairs)[FLAG_FEATURES / 2],
                             int32_t* logits) {
  int32_t first[32 / 2], second[16 / 2];
  Accumulator<32>(network[0]).of(pairs).activate(first);
  Accumulator<16>(network[1]).of(first).activate(second);
  Accumulator<8>(network[2]).of(second).output(logits);
}

inline void run_summary_network(const IntegerNetwork& network, const SparseInputs& inputs, int32_t* summary) {
  int32_t first[128 / 2], second[64 / 2];
  for (int half = 0; half < 128; half += 64)
    Accumulator<64, 128>(network[0], half).of(inputs).activate(first + half / 2);
  Accumulator<64>(network[1]).of(first).activate(second);
  Accumulator<SUMMARY>(network[2]).of(second).activate(summary);
}

inline void run_plane_network(const IntegerNetwork& network, const SparseInputs* inputs, int count,
                              int32_t (&outputs)[BATCH][16]) {
  int32_t first[BATCH][64 / 2], second[BATCH][32 / 2];
  for (int i = 0; i < count; i++) Accumulator<64>(network[0]).of(inputs[i]).activate(first[i]);
  for (int i = 0; i < count; i++) Accumulator<32>(network[1]).of(first[i]).activate(second[i]);
  for (int i = 0; i < count; i++) Accumulator<16>(network[2]).of(second[i]).output(outputs[i]);
}

template <int Alphabet>
INLINE void softmax_edges(const ContextModel& model, const int32_t* logits, uint32_t* edges) {
  int32_t top = logits[0];
  double weights[Alphabet];
  UNROLL for (int i = 1; i < Alphabet; i++) top = std::max(top, logits[i]);
  UNROLL for (int i = 0; i < Alphabet; i++) weights[i] = model.powers[std::min(top - logits[i], POWERS - 1)];
  weights_to_edges<Alphabet>(weights, edges);
}

}  // namespace
}  // namespace qdwt
