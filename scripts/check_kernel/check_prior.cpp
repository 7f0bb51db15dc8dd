// One variant of the learned prior's gradient on seeded random shapes, without Python. A batch on several threads must
// give what each image gives alone, and the result must be a gradient: its Jacobian is symmetric.
#include <cstdio>
#include <cstdlib>
#include <deque>

#include "job.h"
#include "random_cases.h"

using namespace qdwt;

namespace {

// Every array has its exact size, so that a sanitizer sees any step beyond it.
std::vector<float> gradient(Job job, const std::vector<float>& images) {
  std::vector<float> result(images.size(), NAN);
  job.images = images.data(), job.result = result.data();
  Scratch scratch;
  VARIANT.find_gradient(job, scratch);
  return result;
}

// u × the Hessian × v, by differences.
double second_derivative(const Job& job, std::vector<float> x, const std::vector<float>& u,
                         const std::vector<float>& v) {
  constexpr float NUDGE = 0.01f;
  double sum = 0;
  for (const float step : {NUDGE, -2 * NUDGE}) {
    for (std::size_t i = 0; i < x.size(); i++) x[i] += step * v[i];
    const auto slopes = gradient(job, x);
    for (std::size_t i = 0; i < x.size(); i++) sum += (step > 0 ? 1 : -1) * u[i] * slopes[i];
  }
  return sum / (2 * NUDGE);
}

double try_random_case() {
  Job job{};
  job.parts = pick(1, 2), job.batch = pick(1, 3), job.height = pick(1, 18), job.width = pick(1, pick(0, 3) ? 9 : 34);
  job.threads = pick(1, 4);
  std::deque<std::vector<float>> kept;
  const auto draw = [&](Index count) { return kept.emplace_back(normal_noise(count, 0.05)).data(); };
  for (Parameters& level : job.levels) {
    constexpr Index W = WIDTH;
    level = {draw(2 * W * TAPS * TAPS), draw(W), draw(W * W), draw(W), draw(9 * W * W), draw(W), draw(W * W), draw(W)};
    if (&level != job.levels) level.down = draw(4 * W * W), level.up = draw(4 * W * W);
  }
  const Index pixels = job.height * job.width, batch = job.batch;
  const auto images = normal_noise(job.parts * batch * pixels, 2), together = gradient(job, images);

  job.batch = job.threads = 1;
  const Index chosen = pick(0, batch - 1), count = job.parts * pixels;
  const auto in_batch = [&](Index i) { return (i / pixels * batch + chosen) * pixels + i % pixels; };
  std::vector<float> image(count);
  for (Index i = 0; i < count; i++) image[i] = images[in_batch(i)];
  const auto alone = gradient(job, image), u = normal_noise(count, 1), v = normal_noise(count, 1);
  for (Index i = 0; i < count; i++)
    if (alone[i] != together[in_batch(i)]) return INFINITY;
  const double scale = std::abs(second_derivative(job, image, u, u)) + 10;
  return std::abs(second_derivative(job, image, u, v) - second_derivative(job, image, v, u)) / scale;
}

}  // namespace

int main(int, char** arguments) {
  constexpr double TOLERANCE = 1e-3;
  const int cases = std::atoi(arguments[1]);
  double worst = 0;
  for (int i = 0; i < cases; i++) worst = std::max(worst, try_random_case());
  std::printf("%d cases, the largest asymmetry %.1e\n", cases, worst);
  return worst < TOLERANCE ? 0 : 1;
}
