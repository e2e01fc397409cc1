/* DIRECT: the Fourier transform of each tapered frame, at the wanted frequencies only.
 *
 * A frame is dealt into `period` strands, sample n to strand n % period. Each strand gets a real
 * FFT of `n_fft` points, up to 32. A frequency is the sum over the strands of their bin `picks`,
 * each turned by its wave. With `n_fft` 1 this is the plain sum, which serves any frequency.
 * `taps` are (n_sets, n_tap_rows, n_strands, n_fft), and `waves` (n_freqs, n_strands, 2).
 *
 * A real FFT of n points holds the real part of bin k at [k], and its imaginary part at [n - k].
 */
#ifndef AT_ONCE
#define AT_ONCE 4 /* frames that share the loads of the waves */
static const float COS_32[9] = {
    1, 0.980785280403230449f, 0.923879532511286756f, 0.831469612302545237f, 0.707106781186547524f,
    0.555570233019602225f, 0.382683432365089772f, 0.195090322016128268f, 0};
#endif

/* The split-radix step, in place: from the FFTs of the even samples, of those at 4 i + 1 and of
 * those at 4 i + 3, which stand one after another. */
INLINE void NAME(join)(V *y, int n) {
    int h = n / 2, q = n / 4;
    V sum = y[h] + y[h + q], difference = y[h + q] - y[h];
    y[h] = y[0] - sum, y[0] += sum, y[h + q] = difference;
    if (n < 8) return;
    int e = n / 8;
    V real = y[h + e] - y[h + q + e], imag = y[h + e] + y[h + q + e], a = y[e], b = y[h - e];
    y[e] = a + COS_32[4] * real, y[h - e] = a - COS_32[4] * real;
    y[n - e] = b - COS_32[4] * imag, y[h + e] = -b - COS_32[4] * imag;
    UNROLL for (int k = 1; k < e; k++) {
        int once = 32 / n * k, thrice = 3 * once;
        float cos_1 = COS_32[once], sin_1 = COS_32[8 - once];
        float cos_3 = thrice > 8 ? -COS_32[16 - thrice] : COS_32[thrice], sin_3 = COS_32[abs(8 - thrice)];
        V u_real = cos_1 * y[h + k] + sin_1 * y[h + q - k], u_imag = cos_1 * y[h + q - k] - sin_1 * y[h + k];
        V v_real = cos_3 * y[h + q + k] + sin_3 * y[n - k], v_imag = cos_3 * y[n - k] - sin_3 * y[h + q + k];
        V s_real = u_real + v_real, s_imag = u_imag + v_imag, d_real = v_real - u_real, d_imag = u_imag - v_imag;
        V a_real = y[k], a_imag = y[h - k], b_real = y[q - k], b_imag = y[q + k];
        y[k] = a_real + s_real, y[n - k] = a_imag + s_imag;
        y[h - k] = a_real - s_real, y[h + k] = s_imag - a_imag;
        y[q + k] = b_real + d_imag, y[h + q - k] = d_real - b_imag;
        y[q - k] = b_real - d_imag, y[h + q + k] = d_real + b_imag;
    }
}

/* y = the FFT of x * taps, at every step-th entry. */
INLINE void NAME(fft_1)(V *y, const V *x, const float *taps, int step) { y[0] = x[0] * taps[0]; }
INLINE void NAME(fft_2)(V *y, const V *x, const float *taps, int step) {
    V a = x[0] * taps[0], b = x[step] * taps[step];
    y[0] = a + b, y[1] = a - b;
}
#define DEFINE_FFT(n, half, quarter)                                               \
    INLINE void NAME(fft_##n)(V *y, const V *x, const float *taps, int step) {     \
        NAME(fft_##half)(y, x, taps, 2 * step);                                    \
        NAME(fft_##quarter)(y + half, x + step, taps + step, 4 * step);            \
        NAME(fft_##quarter)(y + half + quarter, x + 3 * step, taps + 3 * step, 4 * step); \
        NAME(join)(y, n);                                                          \
    }
DEFINE_FFT(4, 2, 1)
DEFINE_FFT(8, 4, 2)
DEFINE_FFT(16, 8, 4)
DEFINE_FFT(32, 16, 8)

/* The FFTs of one frame's strands, into `bins` (n_strands, AT_ONCE, n). */
#define DEFINE_STRANDS(n)                                                                          \
    TARGET static void NAME(strands_##n)(                                                          \
        const Job *job, V *bins, const V *samples, int64_t row, int64_t offset, const float *taps) { \
        int64_t period = job->period, n_window = job->n_window, n_strands = MIN(period, n_window); \
        int64_t phase = offset % period, entry = offset / period;                                  \
        for (int64_t strand = 0; strand < n_strands; strand++, taps += n, bins += AT_ONCE * n) {   \
            const V *x = samples + phase * row + entry;                                            \
            V y[n], padded[n];                                                                     \
            if (strand + (n - 1) * period >= n_window) { /* a NaN past the window must not count */ \
                for (int i = 0; i < n; i++) padded[i] = strand + i * period < n_window ? x[i] : (V){0}; \
                x = padded;                                                                        \
            }                                                                                      \
            NAME(fft_##n)(y, x, taps, 1);                                                          \
            UNROLL for (int i = 0; i < n; i++) bins[i] = y[i];                                     \
            if (++phase == period) phase = 0, entry++;                                             \
        }                                                                                          \
    }
DEFINE_STRANDS(1)
DEFINE_STRANDS(2)
DEFINE_STRANDS(4)
DEFINE_STRANDS(8)
DEFINE_STRANDS(16)
DEFINE_STRANDS(32)

/* One frequency of AT_ONCE frames. */
INLINE void NAME(sum_strands)(
    const float *wave, int64_t pick, int64_t n_strands, const V *bins, V *real, V *imag, int n) {
    int64_t is_real = pick == 0 || 2 * pick == n;
    const V *a = bins + pick, *b = bins + n - pick, *end = a + n_strands * AT_ONCE * n;
    UNROLL for (int r = 0; r < AT_ONCE; r++) real[r] = a[r * n], imag[r] = is_real ? (V){0} : b[r * n];
    a += AT_ONCE * n, b += AT_ONCE * n, wave += 2;
    if (is_real)
        for (; a < end; a += AT_ONCE * n, wave += 2)
            UNROLL for (int r = 0; r < AT_ONCE; r++) {
                V value = a[r * n];
                IN_REGISTER(value);
                real[r] += wave[0] * value, imag[r] -= wave[1] * value;
            }
    else
        for (; a < end; a += AT_ONCE * n, b += AT_ONCE * n, wave += 2)
            UNROLL for (int r = 0; r < AT_ONCE; r++) {
                V a_value = a[r * n], b_value = b[r * n];
                IN_REGISTER(a_value);
                IN_REGISTER(b_value);
                real[r] = real[r] + wave[0] * a_value + wave[1] * b_value;
                imag[r] = imag[r] + wave[0] * b_value - wave[1] * a_value;
            }
}

/* Adds the weighted power of AT_ONCE frames to `result` (AT_ONCE, n_freqs). */
INLINE void NAME(add_power)(const Job *job, V *result, const V *bins, float weight, int n) {
    int64_t n_strands = MIN(job->period, job->n_window), n_freqs = job->n_freqs;
    const float *wave = job->waves;
    for (int64_t freq = 0; freq < n_freqs; freq++, wave += 2 * n_strands) {
        V real[AT_ONCE], imag[AT_ONCE];
        NAME(sum_strands)(wave, job->picks[freq], n_strands, bins, real, imag, n);
        UNROLL for (int r = 0; r < AT_ONCE; r++)
            result[r * n_freqs + freq] += weight * (real[r] * real[r] + imag[r] * imag[r]);
    }
}

/* The entries of each phase in a tile. It is odd, so that rows share no cache set. */
INLINE int64_t NAME(strand_row)(const Job *job) {
    int64_t most_frames = MIN(job->tile, ceil_div(job->n_frames, AT_ONCE) * AT_ONCE);
    return ((most_frames - 1) * job->hop / job->period + job->n_fft + 1) | 1;
}

TARGET static int NAME(direct)(Job *job) {
    int64_t n = job->n_fft, period = job->period, n_strands = MIN(period, job->n_window);
    int64_t row = NAME(strand_row)(job);
    int64_t sizes[] = {period * row, n_strands * AT_ONCE * n, AT_ONCE * job->n_freqs};
    V *samples = allocate((sizes[0] + sizes[1] + sizes[2]) * sizeof(V));
    if (!samples) return 1;
    V *bins = samples + sizes[0], *result = bins + sizes[1];
    for (Tile tile = {0}; next_tile(job, &tile, LANES);) {
        NAME(gather)(job, &tile, samples, tile.start, period, row);
        for (int64_t frame = 0; frame < tile.n_frames; frame += AT_ONCE) {
            memset(result, 0, sizes[2] * sizeof(V));
            for (int64_t k = tile.set * job->n_tap_rows; k < (tile.set + 1) * job->n_tap_rows; k++) {
                const float *taps = (const float *)job->taps + k * n_strands * n;
                float weight = ((const float *)job->weights)[k];
#define CASE(n)                                                                             \
    case n:                                                                                 \
        for (int r = 0; r < AT_ONCE; r++)                                                   \
            NAME(strands_##n)(job, bins + r * n, samples, row, (frame + r) * job->hop, taps); \
        NAME(add_power)(job, result, bins, weight, n);                                      \
        break;
                switch (n) { CASE(1) CASE(2) CASE(4) CASE(8) CASE(16) CASE(32) }
            }
            NAME(scatter)(job, &tile, result, frame, MIN(AT_ONCE, tile.n_frames - frame));
        }
    }
    release(samples);
    return 0;
}

#undef CASE
#undef DEFINE_FFT
#undef DEFINE_STRANDS
