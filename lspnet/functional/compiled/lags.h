/* LAGS and COHEN: smooth each lag's products over time, then sum over the lags.
 *
 * For COHEN `taps` are (n_lags, n_window), a row for each lag. For LAGS they are the tapers
 * (n_sets, n_tap_rows, n_window), from which those rows are formed. Lag and `period` - lag have the
 * same waves, so they share a plane. `waves` are (n_freqs / FREQS, n_planes, FREQS). Where `n_fft`
 * is set they are that FFT's (n_fft / 2, 2), and `picks` are the frequencies' places in it.
 */
typedef struct {
    V *samples, *products; /* by phase; complex ones have the imaginary parts after the real */
    V *planes;             /* the smoothed products, (tile / 4, n_planes, 4) */
    V *spectrum, *result;  /* (n_fft, 2) and (tile, n_freqs) */
    int64_t n_lags, n_planes, back, row, product_row;
    int64_t start, n_frames; /* of this tile: its first sample, and a multiple of FRAMES */
} NAME(Scratch);
#define Scratch NAME(Scratch)

/* rows[lag, u] = the sum over tapers of weight * taper[u] * taper[u + lag].
 * Returns whether no weight is negative. */
TARGET static int NAME(form_rows)(const Job *job, int64_t set, REAL *rows) {
    typedef REAL Loose __attribute__((vector_size(BYTES), aligned(8), may_alias));
    int64_t n = job->n_window, is_power = 1;
    const REAL *tapers = (const REAL *)job->taps + set * job->n_tap_rows * n;
    const REAL *weights = (const REAL *)job->weights + set * job->n_tap_rows;
    memset(rows, 0, n * n * sizeof(REAL));
    for (int64_t lag = 0; lag < n; lag++, rows += n)
        for (int64_t k = 0; k < job->n_tap_rows; k++) {
            const REAL *a = tapers + k * n, *b = a + lag, weight = weights[k];
            int64_t u = 0;
            for (; u + LANES <= n - lag; u += LANES)
                *(Loose *)(rows + u) += weight * *(const Loose *)(a + u) * *(const Loose *)(b + u);
            for (; u < n - lag; u++) rows[u] += weight * a[u] * b[u];
            is_power &= weight >= 0;
        }
    return is_power;
}

/* x[t] x[t + lag], or z[t + lag] conj(z[t - lag]), for the entries from `first` to `stop`. */
TARGET static void NAME(multiply)(
    const Job *job, Scratch *s, int64_t lag, int64_t n_phases, int64_t first, int64_t stop) {
    int64_t hop = job->hop, imaginary = hop * s->row, earlier = job->kind == COHEN ? -lag : 0;
    int64_t a_phase = lag % hop, a_entry = s->back + lag / hop;
    int64_t b_phase = (s->back * hop + earlier) % hop, b_entry = (s->back * hop + earlier) / hop;
    for (int64_t phase = 0; phase < n_phases; phase++) {
        const V *a = s->samples + a_phase * s->row + a_entry;
        const V *b = s->samples + b_phase * s->row + b_entry;
        V *real = s->products + phase * s->product_row, *imag = real + hop * s->product_row;
        if (job->kind == LAGS)
            _Pragma("GCC unroll 4") for (int64_t i = first; i < stop; i++) real[i] = a[i] * b[i];
        else
            for (int64_t i = first; i < stop; i++) {
                V a_real = a[i], a_imag = a[i + imaginary], b_real = b[i], b_imag = b[i + imaginary];
                real[i] = a_real * b_real + a_imag * b_imag;
                imag[i] = a_imag * b_real - a_real * b_imag;
            }
        if (++a_phase == hop) a_phase = 0, a_entry++;
        if (++b_phase == hop) b_phase = 0, b_entry++;
    }
}

/* Fills the planes of the lags that reach into the signal, and returns how many lags have one. */
TARGET static int64_t NAME(smooth_lags)(const Job *job, Scratch *s, const REAL *taps) {
    int64_t hop = job->hop, parts = job->kind == COHEN ? 2 : 1, n_lags = s->n_planes / parts;
    for (int64_t lag = 0; lag < s->n_lags; lag++, taps += job->n_window) {
        int64_t place = MIN(lag, job->period - lag);
        int64_t n_taps = job->n_window - (job->kind == LAGS ? lag : 0);
        int64_t begin = (job->kind == COHEN ? lag : 0) - s->start, end = job->n_times - lag - s->start;
        int64_t n_entries = s->n_frames + (n_taps - 1) / hop;
        int64_t low = MAX(0, begin) / hop, high = MIN(n_entries, ceil_div(end, hop));
        if (begin >= end || low >= high) return MIN(lag, n_lags);
        int64_t zeros = lag ? 1 : FRAMES; /* those further out are left from the lags before */
        NAME(multiply)(job, s, lag, MIN(hop, n_taps), MAX(0, low - zeros), MIN(n_entries, high + zeros));
        for (int64_t part = 0; part < parts; part++)
            for (int64_t frame = 0; frame < s->n_frames; frame += FRAMES) {
                const V *series = s->products + part * hop * s->product_row;
                V sums[FRAMES], *plane = s->planes + frame * s->n_planes + 4 * (place * parts + part);
                NAME(smooth)(sums, series, s->product_row, frame, taps, hop, 0, n_taps, low, high);
                UNROLL for (int r = 0; r < FRAMES; r++) {
                    V *entry = plane + r / 4 * 4 * s->n_planes + r % 4;
                    if (place < lag) sums[r] += *entry;
                    *entry = sums[r];
                }
            }
    }
    return n_lags;
}

TARGET static void NAME(sum_by_product)(const Job *job, Scratch *s, int64_t n_planes) {
    for (int64_t frame = 0; frame < s->n_frames; frame += 4)
        for (int64_t freq = 0; freq < job->n_freqs; freq += FREQS) {
            const V *plane = s->planes + frame * s->n_planes;
            const REAL *wave = (const REAL *)job->waves + freq * s->n_planes;
            V sums[4][FREQS] = {0};
            for (int64_t index = 0; index < n_planes; index++, plane += 4, wave += FREQS)
                UNROLL for (int r = 0; r < 4; r++) {
                    V value = plane[r];
                    IN_REGISTER(value);
                    UNROLL for (int f = 0; f < FREQS; f++) sums[r][f] += wave[f] * value;
                }
            UNROLL for (int r = 0; r < 4; r++)
                UNROLL for (int f = 0; f < FREQS; f++)
                    if (freq + f < job->n_freqs) s->result[(frame + r) * job->n_freqs + freq + f] = sums[r][f];
        }
}

/* The lags are Hermitian and their transform is real, so two frames share one complex FFT. */
TARGET static void NAME(sum_by_fft)(const Job *job, Scratch *s, int64_t n_lags) {
    int64_t n = job->n_fft, parts = job->kind == COHEN ? 2 : 1;
    const REAL *waves = job->waves;
    V *w = s->spectrum, zero = {0};
    for (int64_t frame = 0; frame < s->n_frames; frame += 2) {
        const V *plane = s->planes + frame / 4 * 4 * s->n_planes + frame % 4;
        memset(w, 0, 2 * n * sizeof(V));
        for (int64_t lag = 0; lag < n_lags; lag++, plane += 4 * parts) {
            V imag_0 = parts > 1 && lag ? plane[4] : zero, imag_1 = parts > 1 && lag ? plane[5] : zero;
            V *ahead = w + 2 * (lag & (n - 1)), *behind = w + 2 * (-lag & (n - 1));
            ahead[0] += plane[0] - imag_1, ahead[1] += plane[1] + imag_0;
            if (lag) behind[0] += plane[0] + imag_1, behind[1] += plane[1] - imag_0;
        }
        for (int64_t half = n / 2, step = 1; half; half /= 2, step *= 2)
            for (int64_t k = 0; k < half; k++) {
                REAL cos = waves[2 * k * step], sin = waves[2 * k * step + 1];
                for (V *a = w + 2 * k, *b = a + 2 * half; a < w + 2 * n; a += 4 * half, b += 4 * half) {
                    V a_real = a[0], a_imag = a[1], real = a_real - b[0], imag = a_imag - b[1];
                    a[0] = a_real + b[0], a[1] = a_imag + b[1];
                    b[0] = cos * real + sin * imag, b[1] = cos * imag - sin * real;
                }
            }
        V *result = s->result + frame * job->n_freqs;
        for (int64_t freq = 0; freq < job->n_freqs; freq++)
            result[freq] = w[2 * job->picks[freq]], result[job->n_freqs + freq] = w[2 * job->picks[freq] + 1];
    }
}

TARGET static int NAME(lags)(Job *job) {
    int64_t hop = job->hop, parts = job->kind == COHEN ? 2 : 1;
    Scratch s = {.n_lags = job->kind == COHEN ? job->n_tap_rows : job->n_window};
    int64_t beyond = ceil_div(s.n_lags, hop), formed_set = -1, is_power = 0;
    s.n_planes = parts * MIN(s.n_lags, job->period / 2 + 1);
    s.back = job->kind == COHEN ? beyond : 0;
    s.product_row = (job->tile + job->n_window / hop) | 1; /* odd, so that rows share no cache set */
    s.row = (s.back + s.product_row + beyond + 1) | 1;
    int64_t sizes[] = {parts * hop * s.row, parts * hop * s.product_row, job->tile * s.n_planes,
                       2 * job->n_fft, job->tile * job->n_freqs};
    int64_t n_bytes = (sizes[0] + sizes[1] + sizes[2] + sizes[3] + sizes[4]) * sizeof(V);
    s.samples = allocate(n_bytes + (job->kind == LAGS) * s.n_lags * s.n_lags * sizeof(REAL));
    if (!s.samples) return 1;
    s.products = s.samples + sizes[0], s.planes = s.products + sizes[1];
    s.spectrum = s.planes + sizes[2], s.result = s.spectrum + sizes[3];
    REAL *rows = (REAL *)(s.result + sizes[4]);

    for (Tile tile = {0}; next_tile(job, &tile, LANES);) {
        if (job->kind == LAGS && tile.set != formed_set)
            is_power = NAME(form_rows)(job, formed_set = tile.set, rows);
        s.start = tile.start, s.n_frames = ceil_div(tile.n_frames, FRAMES) * FRAMES;
        NAME(gather)(job, &tile, s.samples, s.start - s.back * hop, hop, s.row);
        int64_t n_lags = NAME(smooth_lags)(job, &s, job->kind == LAGS ? rows : job->taps);
        if (job->n_fft)
            NAME(sum_by_fft)(job, &s, n_lags);
        else
            NAME(sum_by_product)(job, &s, parts * n_lags);
        /* A power of zero can round to either side. */
        for (V *power = s.result; is_power && power < s.result + tile.n_frames * job->n_freqs; power++)
            *power = (V)((__typeof__(*power < 0))*power & ~(*power < 0));
        NAME(scatter)(job, &tile, s.result, 0, tile.n_frames);
    }
    release(s.samples);
    return 0;
}

#undef Scratch
