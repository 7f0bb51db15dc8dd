// One variant of the codec's kernel against the results of the plain Python code, which codec_cases.py puts in a file.
#include <cmath>
#include <cstdio>
#include <deque>
#include <fstream>

#include "jobs.h"
#include "random_cases.h"

using namespace qdwt;

namespace {

std::ifstream file;

int some_threads() { return pick(1, 4); }

void require(bool condition, const char* problem) {
  if (!condition) std::puts(problem), std::exit(1);
}

// The file's next array, in memory of its exact size, so that a sanitizer sees any step beyond it.
template <class T>
std::vector<T> next() {
  int64_t bytes = 0;
  file.read(reinterpret_cast<char*>(&bytes), sizeof bytes);
  std::vector<T> array(bytes / sizeof(T));
  require(bool(file.read(reinterpret_cast<char*>(array.data()), bytes)), "the file of cases ends too soon");
  return array;
}

DenseLayer next_layer() {
  const auto weights = next<int16_t>();
  const auto biases = next<int32_t>();
  return {{weights.data(), Index(weights.size())}, {biases.data(), Index(biases.size())}};
}

struct Level {
  std::vector<int64_t> shape = next<int64_t>(), low = next<int64_t>(), finer_low = next<int64_t>();
  std::vector<int32_t> expected = next<int32_t>(), values;
  std::vector<int16_t> companded, flags, energy;

  LevelContext emptied() {
    const std::size_t count = expected.size();
    values.assign(count, 0), companded.assign(count, 0);
    flags.assign(count / PLANES, 0), energy.assign(count / PLANES, 0);
    return {int(shape[0]), shape[1],      shape[2],         shape[3],     shape[4],
            low.data(),    values.data(), companded.data(), flags.data(), energy.data()};
  }
};

void code_levels(const ContextModel& model, std::vector<Level>& levels, Index colours, RangeCoder& coder) {
  ColourJob job{};
  job.model = &model;
  Scratch scratch;
  for (Level& level : levels) {
    job.grandparent = job.parent, job.parent = job.level, job.level = level.emptied();
    for (job.colour = 0; job.colour < colours; job.colour++) {
      job.source = coder.writing() ? level.expected.data() + job.colour * PLANES * job.level.area() : nullptr;
      job.threads = some_threads();
      VARIANT.code_colour(job, coder, scratch);
    }
  }
}

void check_entropy_coder(const ContextModel& model, std::vector<Level>& levels, Index colours) {
  auto words = next<uint32_t>();
  RangeCoder writer, reader(words);
  code_levels(model, levels, colours, writer);
  require(writer.finish() == words, "the writer's stream differs");
  code_levels(model, levels, colours, reader);
  for (const Level& level : levels) require(level.values == level.expected, "the reader's values differ");

  words[generator() % words.size()] ^= generator();
  RangeCoder misled(words);  // for the sanitizers alone
  code_levels(model, levels, colours, misled);
}

void check_lowpass(LowpassJob& job, const Level& level, Index colours) {
  std::vector<int64_t> image(level.finer_low.size());
  job.low = level.low.data(), job.values = level.expected.data(), job.image = image.data();
  job.colours = colours, job.rows = level.shape[1], job.columns = level.shape[2], job.threads = some_threads();
  Scratch scratch;
  const bool fits = VARIANT.finer_low(job, scratch);
  require(fits == bool(level.shape[5]), "the lowpass misjudges whether its inputs fit 16 bits");
  require(!fits || image == level.finer_low, "the lowpass differs");
}

void check_cleanup(CleanupJob job, const std::vector<float>& colours) {
  const auto expected = next<float>();
  std::vector<float> error(colours.size());
  job.colours = colours.data(), job.error = error.data(), job.threads = some_threads();
  job.colour_step = job.height * job.width, job.row_step = job.width;
  Scratch scratch;
  VARIANT.estimate_error(job, scratch);
  for (std::size_t i = 0; i < error.size(); i++)
    require(std::abs(error[i] - expected[i]) < 1e-4f, "the clean-up differs");
}

template <class Sample>
void check_pixels(const CleanupJob& picture, const std::vector<float>& colours) {
  std::vector<Sample> pixels(colours.size());
  const Index channels = picture.count, area = picture.height * picture.width;
  const PixelJob job{colours.data(), pixels.data(), channels, picture.height, picture.width, sizeof(Sample),
                     {9, 8, -7, 6, 5, 4, -3, 2, 1}, {90, 120, 150}, 3, Sample(-5), some_threads()};
  VARIANT.to_pixels(job);
  for (Index i = 0; i < channels * area; i++) {
    double exact = job.origin[i % channels];
    for (Index k = 0; k < channels; k++)
      exact += job.matrix[i % channels * channels + k] * colours[k * area + i / channels];
    require(std::abs(pixels[i] - std::clamp<double>(exact, job.least, job.most)) < 0.51, "the pixels differ");
  }
}

}  // namespace

int main(int, char** arguments) {
  file.open(arguments[2], std::ios::binary);
  const auto model = std::make_unique<ContextModel>();
  const auto powers = next<double>(), tails = next<double>();
  model->fill(powers.data(), tails.data(), next_layer);
  LowpassJob lowpass{};
  lowpass.kernel = next_layer();
  std::deque<std::vector<float>> weights;
  CleanupJob cleanup{};
  cleanup.fill([&] { return weights.emplace_back(next<float>()).data(); });

  int cases = 0;
  for (; file.peek() != EOF; cases++) {
    const auto shape = next<int64_t>();
    cleanup.count = shape[0], cleanup.height = shape[1], cleanup.width = shape[2];
    std::vector<Level> levels(shape[3]);
    check_entropy_coder(*model, levels, cleanup.count);
    for (const Level& level : levels) check_lowpass(lowpass, level, cleanup.count);
    const auto colours = next<float>();
    check_cleanup(cleanup, colours);
    check_pixels<uint8_t>(cleanup, colours);
    check_pixels<uint16_t>(cleanup, colours);
  }
  std::printf("%d pictures, with the plain code's bytes and pixels\n", cases);
}
