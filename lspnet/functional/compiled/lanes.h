/* The kernel for one vector width. kernel.c defines LANES, TARGET and NAME.
 *
 * A series is kept by phase: sample i * hop + phase of a tile stands at [phase * row + i]. The next
 * frame then needs the next entry, and one load serves several frames.
 */
typedef float NAME(vector) __attribute__((vector_size(4 * LANES), may_alias));
#define V NAME(vector)
#if LANES > 4
#define IN_REGISTER(value) OPAQUE("v", value)
#else
#define IN_REGISTER(value)
#endif

typedef struct {
    V *samples, *products; /* by phase; complex ones have the imaginary parts after the real */
    V *planes;             /* the smoothed products, (tile / 4, n_planes, 4) */
    V *spectrum, *result;  /* (n_fft, 2) and (tile, width) */
    int64_t n_planes, width, back, row, product_row;
    int64_t start, n_frames; /* of this tile: its first sample, and a multiple of FRAMES */
} NAME(Scratch);
#define Scratch NAME(Scratch)

TARGET static void NAME(gather)(const Job *job, Scratch *s, const float *x, int64_t n_lanes) {
    int64_t parts = job->kind == COHEN ? 2 : 1, hop = job->hop, origin = s->start - s->back * hop;
    int64_t stride = job->n_sets * job->n_times * parts;
    memset(s->samples, 0, parts * hop * s->row * sizeof(V));
    int64_t first = MAX(0, origin), stop = MIN(job->n_times, origin + s->row * hop);
    for (int64_t part = 0; part < parts; part++) {
        int64_t i = (first - origin) / hop, phase = (first - origin) % hop;
        for (int64_t t = first; t < stop; t++) {
            float *lanes = (float *)(s->samples + (part * hop + phase) * s->row + i);
            for (int64_t lane = 0; lane < n_lanes; lane++)
                lanes[lane] = x[lane * stride + t * parts + part];
            if (++phase == hop) phase = 0, i++;
        }
    }
}

/* sums[r] = the sum over u of taps[u] * series[(frame + r) * hop + u].
 * The taps count from entry `skipped` up to sample n_taps, and the series from entry low to high. */
TARGET static inline __attribute__((always_inline)) void NAME(smooth)(
    V *sums, const V *series, int64_t row, int64_t frame, const float *taps, int64_t hop,
    int64_t skipped, int64_t n_taps, int64_t low, int64_t high) {
    UNROLL for (int r = 0; r < FRAMES; r++) sums[r] = (V){0};
    int64_t whole = n_taps / hop, rest = n_taps % hop, first = MAX(skipped, low - frame - FRAMES + 1);
    for (int64_t phase = 0; phase < MIN(hop, n_taps); phase++) {
        const V *entry = series + phase * row + frame + first;
        const float *tap = taps + first * hop + phase;
        int64_t left = MIN(whole + (phase < rest), high - frame) - first;
        for (; left >= 4; left -= 4, entry += 4, tap += 4 * hop) {
            float factors[4] = {tap[0], tap[hop], tap[2 * hop], tap[3 * hop]};
            OPAQUE("r", entry);
            UNROLL for (int step = 0; step < FRAMES + 3; step++) {
                int i = 4 * step % (FRAMES + 3); /* an order in which no sum waits for itself */
                V value = entry[i];
                IN_REGISTER(value);
                UNROLL for (int j = 0; j < 4; j++)
                    if (i >= j && i - j < FRAMES) {
                        sums[i - j] += factors[j] * value;
                        IN_REGISTER(sums[i - j]);
                    }
            }
        }
        for (; left > 0; left--, entry++, tap += hop) {
            OPAQUE("r", entry);
            UNROLL for (int r = 0; r < FRAMES; r++) sums[r] += *tap * entry[r];
        }
    }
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
TARGET static int64_t NAME(smooth_lags)(const Job *job, Scratch *s, const float *taps) {
    int64_t hop = job->hop, parts = job->kind == COHEN ? 2 : 1, n_lags = s->n_planes / parts;
    for (int64_t lag = 0; lag < job->n_tap_rows; lag++, taps += job->n_window) {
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
        for (int64_t freq = 0; freq < s->width; freq += FREQS) {
            const V *plane = s->planes + frame * s->n_planes;
            const float *wave = job->waves + freq * s->n_planes;
            V sums[4][FREQS] = {0};
            for (int64_t index = 0; index < n_planes; index++, plane += 4, wave += FREQS)
                UNROLL for (int r = 0; r < 4; r++) {
                    V value = plane[r];
                    IN_REGISTER(value);
                    UNROLL for (int f = 0; f < FREQS; f++) sums[r][f] += wave[f] * value;
                }
            UNROLL for (int r = 0; r < 4; r++)
                UNROLL for (int f = 0; f < FREQS; f++)
                    s->result[(frame + r) * s->width + freq + f] = sums[r][f];
        }
}

/* The lags are Hermitian and their transform is real, so two frames share one complex FFT. */
TARGET static void NAME(sum_by_fft)(const Job *job, Scratch *s, int64_t n_lags) {
    int64_t n = job->n_fft, parts = job->kind == COHEN ? 2 : 1;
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
                float cos = job->waves[2 * k * step], sin = job->waves[2 * k * step + 1];
                for (V *a = w + 2 * k, *b = a + 2 * half; a < w + 2 * n; a += 4 * half, b += 4 * half) {
                    V a_real = a[0], a_imag = a[1], real = a_real - b[0], imag = a_imag - b[1];
                    a[0] = a_real + b[0], a[1] = a_imag + b[1];
                    b[0] = cos * real + sin * imag, b[1] = cos * imag - sin * real;
                }
            }
        V *result = s->result + frame * s->width;
        for (int64_t freq = 0; freq < job->n_freqs; freq++)
            result[freq] = w[2 * job->picks[freq]], result[s->width + freq] = w[2 * job->picks[freq] + 1];
    }
}

/* The power behind each pair of filters, which reach `picks` samples to either side. */
TARGET static void NAME(filter)(const Job *job, Scratch *s, const float *taps) {
    int64_t hop = job->hop, centre = job->n_window / 2;
    int64_t low = MAX(0, -s->start) / hop, high = ceil_div(job->n_times - s->start, hop);
    for (int64_t index = 0; index < job->n_tap_rows; index++, taps += job->n_window) {
        int64_t reach = job->picks[index / 2], skipped = (centre - reach) / hop;
        for (int64_t frame = 0; frame < s->n_frames; frame += FRAMES) {
            V sums[FRAMES], *result = s->result + frame * s->width + index / 2;
            NAME(smooth)(sums, s->samples, s->row, frame, taps, hop, skipped, centre + reach + 1, low, high);
            UNROLL for (int r = 0; r < FRAMES; r++)
                result[r * s->width] = sums[r] * sums[r] + (index % 2 ? result[r * s->width] : (V){0});
        }
    }
}

TARGET static void NAME(scatter)(const Job *job, Scratch *s, float *out, int64_t n_lanes, int64_t n_frames) {
    int64_t n_freqs = job->n_freqs, stride = job->n_sets * job->n_frames * n_freqs;
    for (int64_t frame = 0; frame < n_frames; frame++)
        for (int64_t lane = 0; lane < n_lanes; lane++) {
            const float *from = (const float *)(s->result + frame * s->width) + lane;
            float *to = out + lane * stride + frame * n_freqs;
            _Pragma("GCC unroll 4") for (int64_t freq = 0; freq < n_freqs; freq++) to[freq] = from[freq * LANES];
        }
}

TARGET static int NAME(work)(Job *job) {
    int64_t hop = job->hop, tile = job->tile, parts = job->kind == COHEN ? 2 : 1;
    int64_t beyond = job->kind == FILTERS ? 0 : ceil_div(job->n_tap_rows, hop);
    Scratch s = {.n_planes = job->kind == FILTERS ? 0 : parts * MIN(job->n_tap_rows, job->period / 2 + 1)};
    s.width = ceil_div(job->n_freqs, FREQS) * FREQS;
    s.back = job->kind == COHEN ? beyond : 0;
    s.product_row = (tile + job->n_window / hop) | 1; /* odd, so that rows share no cache set */
    s.row = (s.back + s.product_row + beyond + 1) | 1;
    int64_t sizes[] = {parts * hop * s.row, parts * hop * s.product_row, tile * s.n_planes,
                       2 * job->n_fft, tile * s.width};
    char *memory = malloc((sizes[0] + sizes[1] + sizes[2] + sizes[3] + sizes[4]) * sizeof(V) + 64);
    if (!memory) return 1;
    s.samples = (V *)(memory + (-(uintptr_t)memory & 63));
    s.products = s.samples + sizes[0], s.planes = s.products + sizes[1];
    s.spectrum = s.planes + sizes[2], s.result = s.spectrum + sizes[3];

    int64_t n_tiles = ceil_div(job->n_frames, tile), n_groups = ceil_div(job->n_rows, LANES), piece;
    while ((piece = __atomic_fetch_add(&job->next, 1, __ATOMIC_RELAXED)) < job->n_sets * n_groups) {
        int64_t set = piece / n_groups, first_row = piece % n_groups * LANES;
        int64_t n_lanes = MIN(LANES, job->n_rows - first_row), signal = first_row * job->n_sets + set;
        const float *taps = job->taps + set * job->n_tap_rows * job->n_window;
        for (int64_t frame = 0; frame < n_tiles * tile; frame += tile) {
            int64_t n_frames = MIN(tile, job->n_frames - frame);
            s.start = frame * hop - job->n_window / 2;
            s.n_frames = ceil_div(n_frames, FRAMES) * FRAMES;
            NAME(gather)(job, &s, job->x + signal * job->n_times * parts, n_lanes);
            if (job->kind == FILTERS)
                NAME(filter)(job, &s, taps);
            else if (job->n_fft)
                NAME(sum_by_fft)(job, &s, NAME(smooth_lags)(job, &s, taps));
            else
                NAME(sum_by_product)(job, &s, parts * NAME(smooth_lags)(job, &s, taps));
            NAME(scatter)(job, &s, job->out + (signal * job->n_frames + frame) * job->n_freqs, n_lanes, n_frames);
        }
    }
    free(memory);
    return 0;
}

#undef V
#undef IN_REGISTER
#undef Scratch
#undef LANES
#undef TARGET
#undef NAME
