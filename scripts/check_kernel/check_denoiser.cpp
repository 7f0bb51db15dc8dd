// One variant of the denoiser's convolution against its definition, on seeded random shapes, without Python.
#include <cstdio>
#include <cstdlib>

#include "job.h"
#include "random_cases.h"

using namespace qdwt;

namespace {

// One output of one pixel, which is counted through the batch.
double defined(const Convolution& job, Index pixel, Index output) {
  const Index row = pixel / job.width % job.height, column = pixel % job.width;
  double sum = 0;
  for (Index y = row ? -1 : 0; y <= 1 && row + y < job.height; y++)
    for (Index x = column ? -1 : 0; x <= 1 && column + x < job.width; x++)
      for (Index input = 0; input < job.inputs; input++)
        sum += job.x[(pixel + y * job.width + x) * job.inputs + input] *
               job.weight[(output * job.inputs + input) * 9 + 3 * (y + 1) + x + 1];
  return job.activate ? sum / (1 + std::exp(-sum)) : sum;
}

// The largest error. Every array has its exact size, so that a sanitizer sees any step beyond it.
double try_random_case() {
  Convolution job{};
  job.batch = pick(1, 2), job.height = pick(1, 22), job.width = pick(1, 22);
  job.inputs = pick(1, pick(0, 1) ? 4 : 36), job.outputs = pick(1, 36);
  job.threads = pick(1, 4), job.activate = int(pick(0, 1));
  const Index pixels = job.batch * job.height * job.width;
  const auto x = normal_noise(pixels * job.inputs, 1), addend = normal_noise(pixels * job.outputs, 1);
  const auto weight = normal_noise(job.outputs * job.inputs * 9, 1 / std::sqrt(9. * job.inputs));
  std::vector<float> result = addend;
  const float* const addends[] = {nullptr, addend.data(), result.data()};
  job.x = x.data(), job.weight = weight.data(), job.addend = addends[pick(0, 2)], job.result = result.data();
  Scratch scratch;
  VARIANT.convolve(job, scratch);

  double worst = 0;
  for (Index i = 0; i < pixels * job.outputs; i++) {
    const double expected = defined(job, i / job.outputs, i % job.outputs) + (job.addend ? addend[i] : 0);
    worst = std::isnan(result[i]) ? INFINITY : std::max(worst, std::abs(result[i] - expected));
  }
  return worst;
}

}  // namespace

int main(int, char** arguments) {
  constexpr double TOLERANCE = 1e-4;  // results are about 1 in size, and Winograd's steps lose two digits
  const int cases = std::atoi(arguments[1]);
  double worst = 0;
  for (int i = 0; i < cases; i++) worst = std::max(worst, try_random_case());
  std::printf("%d cases, the largest error %.1e\n", cases, worst);
  return worst < TOLERANCE ? 0 : 1;
}
