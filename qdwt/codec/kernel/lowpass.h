// LevelContext.finer_low of context.py, for inputs that fit 16 bits. Compiled once for each instruction set.

// `row` counts on through the colours.
inline void synthesise_row(const LowpassJob& job, Index row) {
  constexpr int SIDE = 5, CELL = 16, PAIRS_A_ROW = SIDE * CELL / 2, KERNEL_BITS = 12;
  const Index padded_rows = job.rows + SIDE - 1, padded_columns = job.columns + SIDE - 1;
  const int32_t* corner = job.pairs + (row / job.rows * padded_rows + row % job.rows) * padded_columns * CELL / 2;
  for (Index x = 0; x < job.columns; x++, corner += CELL / 2) {
    Accumulator<CELL> sums(job.kernel);
    for (int i = 0; i < SIDE; i++)
      for (int k = 0; k < PAIRS_A_ROW; k++) sums.add(i * PAIRS_A_ROW + k, corner[i * padded_columns * CELL / 2 + k]);
    int32_t samples[CELL];
    sums.output(samples);
    for (int i = 0; i < CELL; i++)
      job.image[(4 * row + i / 4) * 4 * job.columns + 4 * x + i % 4] = samples[i] >> (KERNEL_BITS - WEIGHT_BITS);
  }
}

void finer_low(const LowpassJob& job) {
  Team team(team_size(job.threads, job.rows * job.columns));
  team.run(job.colours * job.rows, [&](Index row) { synthesise_row(job, row); });
}
