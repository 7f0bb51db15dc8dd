// ColourSpace.to_pixels of colour.py.
#pragma once

namespace qdwt {
namespace {

template <class Sample, Index Channels>
void render_row(const PixelJob job, Index y) {
  constexpr float ROUNDER = 1 << 23;  // from which on a float holds only integers
  const float* __restrict colours = job.colours + y * job.width;
  Sample* __restrict pixels = static_cast<Sample*>(job.pixels) + y * job.width * Channels;
  for (Index x = 0; x < job.width; x++)
    UNROLL for (Index channel = 0; channel < Channels; channel++) {
      float sum = 0;
      UNROLL for (Index i = 0; i < Channels; i++)
        sum += job.matrix[channel * Channels + i] * colours[i * job.height * job.width + x];
      const float rounded = std::max(job.least, std::min(sum + job.origin[channel], job.most)) + ROUNDER;
      uint32_t bits;
      std::memcpy(&bits, &rounded, sizeof bits);
      pixels[x * Channels + channel] = Sample(bits);
    }
}

void to_pixels(const PixelJob& job) {
  const auto render = job.channels == 1 ? job.sample_bytes == 1 ? render_row<uint8_t, 1> : render_row<uint16_t, 1>
                                        : job.sample_bytes == 1 ? render_row<uint8_t, 3> : render_row<uint16_t, 3>;
  run_team(team_size(job.threads, job.height * job.width / 64),
           [&](Worker& worker, Index) { worker.share(job.height, [&](Index y) { render(job, y); }); });
}

}  // namespace
}  // namespace qdwt
