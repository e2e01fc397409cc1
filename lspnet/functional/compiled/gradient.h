/* GRADIENT: the backward pass of DIRECT, for the signal and the weights. It has the same tables.
 *
 * Each frame's spectrum is computed anew, as storing it would cost more. Scaled by the output's
 * gradient, it then goes back through the waves and the strands' FFTs.
 */
#ifndef HALVES
#define HALVES {.5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, \
                .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f, .5f}
#endif

/* Adds the transposed FFTs of one frame's `bins` to `sums`. That is again a real FFT: of a series
 * whose even part holds the real parts of the bins, and whose odd part the imaginary ones. */
#define DEFINE_UNSTRAND(n)                                                                       \
    TARGET static void NAME(unstrand_##n)(                                                       \
        const Job *job, const V *bins, V *sums, int64_t row, int64_t offset, const float *taps) { \
        static const float halves[32] = HALVES;                                                  \
        int64_t period = job->period, n_strands = MIN(period, job->n_window);                    \
        int64_t phase = offset % period, entry = offset / period;                                \
        for (int64_t strand = 0; strand < n_strands; strand++, taps += n, bins += AT_ONCE * n) { \
            V h[n], y[n], *x = sums + phase * row + entry;                                       \
            h[0] = 2 * bins[0], h[n / 2] = 2 * bins[n / 2];                                      \
            UNROLL for (int k = 1; k < n / 2; k++)                                               \
                h[k] = bins[k] + bins[n - k], h[n - k] = bins[k] - bins[n - k];                  \
            NAME(fft_##n)(y, h, halves, 1);                                                      \
            x[0] += taps[0] * y[0];                                                              \
            if (n > 1) x[n / 2] += taps[n / 2] * y[n / 2];                                       \
            UNROLL for (int k = 1; k < n / 2; k++)                                               \
                x[k] += taps[k] * (y[k] + y[n - k]), x[n - k] += taps[n - k] * (y[k] - y[n - k]); \
            if (++phase == period) phase = 0, entry++;                                           \
        }                                                                                        \
    }
DEFINE_UNSTRAND(1)
DEFINE_UNSTRAND(2)
DEFINE_UNSTRAND(4)
DEFINE_UNSTRAND(8)
DEFINE_UNSTRAND(16)
DEFINE_UNSTRAND(32)

/* Fills `back` with the gradient of `bins`, given `given` (AT_ONCE, n_freqs) of the output.
 * Returns that of the weight. */
INLINE V NAME(turn_back)(const Job *job, const V *given, const V *bins, V *back, float weight, int n) {
    int64_t n_strands = MIN(job->period, job->n_window), n_freqs = job->n_freqs;
    V total = {0};
    if (job->out) memset(back, 0, n_strands * AT_ONCE * n * sizeof(V));
    for (int64_t freq = 0; freq < n_freqs; freq++) {
        V real[AT_ONCE], imag[AT_ONCE];
        const float *wave = (const float *)job->waves + 2 * freq * n_strands;
        int64_t pick = job->picks[freq], is_real = pick == 0 || 2 * pick == n;
        NAME(sum_strands)(wave, pick, n_strands, bins, real, imag, n);
        UNROLL for (int r = 0; r < AT_ONCE; r++) {
            V slope = given[r * n_freqs + freq];
            total += slope * (real[r] * real[r] + imag[r] * imag[r]);
            real[r] *= 2 * weight * slope, imag[r] *= 2 * weight * slope;
        }
        if (!job->out) continue;
        V *a = back + pick, *b = back + n - pick, *end = a + n_strands * AT_ONCE * n;
        for (; a < end; a += AT_ONCE * n, b += AT_ONCE * n, wave += 2) {
            float cos = wave[0], sin = wave[1];
            UNROLL for (int r = 0; r < AT_ONCE; r++) a[r * n] = a[r * n] + cos * real[r] - sin * imag[r];
            if (is_real) continue;
            UNROLL for (int r = 0; r < AT_ONCE; r++) b[r * n] = b[r * n] + sin * real[r] + cos * imag[r];
        }
    }
    return total;
}

/* The reverse of scatter. Lanes and frames past the end get zeros. */
TARGET static void NAME(take_given)(const Job *job, const Tile *tile, V *given, int64_t frame) {
    int64_t n = MIN(AT_ONCE, tile->n_frames - frame) * job->n_freqs;
    int64_t stride = job->n_sets * job->n_frames * job->n_freqs;
    const float *from = job->given + (tile->signal * job->n_frames + tile->frame + frame) * job->n_freqs;
    if (tile->n_lanes < LANES || n < AT_ONCE * job->n_freqs)
        memset(given, 0, AT_ONCE * job->n_freqs * sizeof(V));
    for (int64_t lane = 0; lane < tile->n_lanes; lane++, from += stride)
        _Pragma("GCC unroll 4") for (int64_t i = 0; i < n; i++) ((float *)(given + i))[lane] = from[i];
}

/* The reverse of gather. It adds, as the tiles of a signal overlap; one thread has them all. */
TARGET static void NAME(add_samples)(const Job *job, const Tile *tile, const V *sums, int64_t row) {
    int64_t step = job->period, stride = job->n_sets * job->n_times;
    int64_t first = MAX(0, tile->start), stop = MIN(job->n_times, tile->start + row * step);
    int64_t i = (first - tile->start) / step, phase = (first - tile->start) % step;
    for (int64_t t = first; t < stop; t++) {
        const float *lanes = (const float *)(sums + phase * row + i);
        float *to = job->out + tile->signal * job->n_times + t;
        for (int64_t lane = 0; lane < tile->n_lanes; lane++) to[lane * stride] += lanes[lane];
        if (++phase == step) phase = 0, i++;
    }
}

TARGET static int NAME(gradient)(Job *job) {
    int64_t n = job->n_fft, period = job->period, n_strands = MIN(period, job->n_window);
    int64_t row = NAME(strand_row)(job), n_samples = period * row, n_bins = n_strands * AT_ONCE * n;
    V *samples = allocate((2 * n_samples + 2 * n_bins + AT_ONCE * job->n_freqs) * sizeof(V));
    if (!samples) return 1;
    V *sums = samples + n_samples, *bins = sums + n_samples, *back = bins + n_bins, *given = back + n_bins;
    for (Tile tile = {0}; next_tile(job, &tile, LANES);) {
        NAME(gather)(job, &tile, samples, tile.start, period, row);
        memset(sums, 0, n_samples * sizeof(V));
        for (int64_t frame = 0; frame < tile.n_frames; frame += AT_ONCE) {
            NAME(take_given)(job, &tile, given, frame);
            for (int64_t k = 0; k < job->n_tap_rows; k++) {
                const float *taps = (const float *)job->taps + (tile.set * job->n_tap_rows + k) * n_strands * n;
                float weight = ((const float *)job->weights)[tile.set * job->n_tap_rows + k];
                V total = {0};
#define CASE(n)                                                                                \
    case n:                                                                                    \
        for (int r = 0; r < AT_ONCE; r++)                                                      \
            NAME(strands_##n)(job, bins + r * n, samples, row, (frame + r) * job->hop, taps);  \
        total = NAME(turn_back)(job, given, bins, back, weight, n);                            \
        for (int r = 0; job->out && r < AT_ONCE; r++)                                          \
            NAME(unstrand_##n)(job, back + r * n, sums, row, (frame + r) * job->hop, taps);    \
        break;
                switch (n) { CASE(1) CASE(2) CASE(4) CASE(8) CASE(16) CASE(32) }
                for (int64_t lane = 0; lane < tile.n_lanes; lane++)
                    job->by_weight[(tile.signal + lane * job->n_sets) * job->n_tap_rows + k] += total[lane];
            }
        }
        if (job->out) NAME(add_samples)(job, &tile, sums, row);
    }
    release(samples);
    return 0;
}

#undef CASE
#undef DEFINE_UNSTRAND
