/* Moves signals into and out of the lanes, and filters them there.
 *
 * A series is kept by phase: its sample i * step + phase stands at [phase * row + i]. With the hop
 * as the step, the next frame needs the next entry, and one load serves several frames.
 */
typedef REAL V __attribute__((vector_size(BYTES), may_alias));

/* The samples from `origin` on, zero outside the signal. Imaginary parts follow the real ones. */
TARGET static void NAME(gather)(
    const Job *job, const Tile *tile, V *series, int64_t origin, int64_t step, int64_t row) {
    int64_t parts = job->kind == COHEN ? 2 : 1, stride = job->n_sets * job->n_times * parts;
    int64_t first = MAX(0, origin), stop = MIN(job->n_times, origin + row * step);
    memset(series, 0, parts * step * row * sizeof(V));
    for (int64_t part = 0; part < parts; part++) {
        int64_t i = (first - origin) / step, phase = (first - origin) % step;
        for (int64_t t = first; t < stop; t++) {
            REAL *lanes = (REAL *)(series + (part * step + phase) * row + i);
            int64_t at = (tile->signal * job->n_times + t) * parts + part;
            if (parts > 1)
                for (int64_t lane = 0; lane < tile->n_lanes; lane++)
                    lanes[lane] = ((const double *)job->x)[at + lane * stride];
            else if (tile->n_lanes == LANES)
                UNROLL for (int64_t lane = 0; lane < LANES; lane++)
                    lanes[lane] = ((const float *)job->x)[at + lane * stride];
            else
                for (int64_t lane = 0; lane < tile->n_lanes; lane++)
                    lanes[lane] = ((const float *)job->x)[at + lane * stride];
            if (++phase == step) phase = 0, i++;
        }
    }
}

/* Writes `result` (n_frames, n_freqs) to the output, from the tile's frame `frame` on. */
TARGET static void NAME(scatter)(
    const Job *job, const Tile *tile, const V *result, int64_t frame, int64_t n_frames) {
    int64_t n = n_frames * job->n_freqs, stride = job->n_sets * job->n_frames * job->n_freqs, lane = 0;
    float *out = job->out + (tile->signal * job->n_frames + tile->frame + frame) * job->n_freqs;
    typedef REAL Quarter __attribute__((vector_size(4 * sizeof(REAL)), aligned(16), may_alias));
    for (; lane + 4 <= tile->n_lanes; lane += 4) {
        const REAL *from = (const REAL *)result + lane;
        float *to = out + lane * stride;
        int64_t i = 0;
        for (; i + 4 <= n; i += 4) { /* transposes four by four */
            Four in[4];
            UNROLL for (int r = 0; r < 4; r++)
                in[r] = __builtin_convertvector(*(const Quarter *)(from + (i + r) * LANES), Four);
            UNROLL for (int half = 0; half < 4; half += 2) {
                Four a = {in[0][half], in[1][half], in[0][half + 1], in[1][half + 1]};
                Four b = {in[2][half], in[3][half], in[2][half + 1], in[3][half + 1]};
                *(Four *)(to + half * stride + i) = (Four){a[0], a[1], b[0], b[1]};
                *(Four *)(to + (half + 1) * stride + i) = (Four){a[2], a[3], b[2], b[3]};
            }
        }
        for (; i < n; i++)
            UNROLL for (int r = 0; r < 4; r++) to[r * stride + i] = from[i * LANES + r];
    }
    for (; lane < tile->n_lanes; lane++)
        for (int64_t i = 0; i < n; i++) out[lane * stride + i] = ((const REAL *)(result + i))[lane];
}

/* sums[r] = the sum over u of taps[u] * series[(frame + r) * hop + u].
 * The taps count from entry `skipped` up to sample n_taps, and the series from entry low to high. */
INLINE void NAME(smooth)(
    V *sums, const V *series, int64_t row, int64_t frame, const REAL *taps, int64_t hop,
    int64_t skipped, int64_t n_taps, int64_t low, int64_t high) {
    UNROLL for (int r = 0; r < FRAMES; r++) sums[r] = (V){0};
    int64_t whole = n_taps / hop, rest = n_taps % hop, first = MAX(skipped, low - frame - FRAMES + 1);
    for (int64_t phase = 0; phase < MIN(hop, n_taps); phase++) {
        const V *entry = series + phase * row + frame + first;
        const REAL *tap = taps + first * hop + phase;
        int64_t left = MIN(whole + (phase < rest), high - frame) - first;
        for (; left >= 4; left -= 4, entry += 4, tap += 4 * hop) {
            REAL factors[4] = {tap[0], tap[hop], tap[2 * hop], tap[3 * hop]};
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
