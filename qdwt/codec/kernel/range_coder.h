// The range coder of docs/format.md, section 3. It writes the same words as the constriction library.

#pragma once

#include <cstdint>
#include <utility>
#include <vector>

constexpr int PRECISION = 24;
constexpr std::uint32_t TOTAL = 1u << PRECISION;

// `edges` gets the alphabet + 1 cumulative frequencies that integer `weights` stand for.
template <int Alphabet>
inline void weights_to_edges(const double* weights, std::uint32_t* edges) {
  double sum = 0;
  std::int32_t shares[Alphabet];
  for (int i = 0; i < Alphabet; i++) sum += weights[i];
  for (int i = 0; i < Alphabet; i++) shares[i] = std::int32_t(weights[i] * (TOTAL - Alphabet) / sum);
  edges[Alphabet] = TOTAL;
  for (int i = Alphabet - 1; i > 0; i--) edges[i] = edges[i + 1] - 1 - shares[i];
  edges[0] = 0;
}

// Writes or reads. Each method takes the symbol to write, which a reader ignores, and returns the symbol coded.
class RangeCoder {
 public:
  RangeCoder() : writing_(true) {}

  explicit RangeCoder(std::vector<std::uint32_t> words) : writing_(false), words_(std::move(words)) {
    point_ = next_word() << 32;
    point_ += next_word();
  }

  bool writing() const { return writing_; }

  // Whether a reader has met a point outside every interval. It goes on with symbols that are valid but mean nothing.
  bool lost() const { return lost_; }

  int symbol(int symbol, const std::uint32_t* edges, int alphabet) {
    if (!writing_) {
      const std::uint32_t found = target();
      symbol = 0;
      for (int i = 1; i < alphabet; i++) symbol += edges[i] <= found;
    }
    narrow(edges[symbol], edges[symbol + 1] - edges[symbol]);
    return symbol;
  }

  // The lowest `width` bits of `number`; at most 16.
  std::uint32_t bits(std::uint32_t number, int width) {
    if (width == 0) return 0;
    const int spare = PRECISION - width;
    number = writing_ ? number & ((1u << width) - 1) : target() >> spare;
    narrow(number << spare, 1u << spare);
    return number;
  }

  // Ends a writer's stream with a point that stays inside the interval whatever follows it.
  const std::vector<std::uint32_t>& finish() {
    const std::uint64_t upper = point_ + range_;
    advance(WORD - 1);
    words_.push_back(std::uint32_t(point_ >> 32));
    if (upper >> 32 == point_ >> 32) words_.push_back(0);
    return words_;
  }

 private:
  static constexpr std::uint64_t WORD = std::uint64_t(1) << 32;

  std::uint64_t next_word() { return position_ < words_.size() ? words_[position_++] : 0; }

  std::uint32_t target() {
    const std::uint64_t found = point_ / (range_ >> PRECISION);
    if (found < TOTAL) return std::uint32_t(found);
    lost_ = true;
    point_ = 0;
    return 0;
  }

  void advance(std::uint64_t distance) {
    point_ += distance;
    if (point_ < distance)  // carry into the words already written
      for (std::size_t i = words_.size(); i-- > 0 && ++words_[i] == 0;) {}
  }

  void narrow(std::uint32_t start, std::uint32_t frequency) {
    const std::uint64_t scale = range_ >> PRECISION;
    if (writing_) advance(scale * start);
    else point_ -= scale * start;
    range_ = scale * frequency;
    if (range_ >= WORD) return;
    if (writing_) words_.push_back(std::uint32_t(point_ >> 32));
    point_ = (point_ << 32) + (writing_ ? 0 : next_word());
    range_ <<= 32;
  }

  bool writing_, lost_ = false;
  std::vector<std::uint32_t> words_;
  std::size_t position_ = 0;
  std::uint64_t point_ = 0;  // a writer's lower end; a reader's offset from it
  std::uint64_t range_ = ~std::uint64_t(0);
};
