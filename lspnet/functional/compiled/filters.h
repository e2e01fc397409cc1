/* FILTERS: the power behind pairs of filters, (n_freqs, n_pairs, 2, n_window) in `taps`, summed for
 * each frequency. A pair reaches `picks` samples to either side, and is unused if that is negative. */
TARGET static int NAME(filters)(Job *job) {
    int64_t hop = job->hop, centre = job->n_window / 2, width = job->n_freqs;
    int64_t per_freq = job->n_tap_rows / width;
    int64_t row = (job->tile + job->n_window / hop + 1) | 1; /* odd, so rows share no cache set */
    V *samples = allocate((hop * row + job->tile * width) * sizeof(V));
    if (!samples) return 1;
    V *result = samples + hop * row;
    for (Tile tile = {0}; next_tile(job, &tile, LANES);) {
        int64_t low = MAX(0, -tile.start) / hop, high = ceil_div(job->n_times - tile.start, hop);
        const REAL *taps = job->taps;
        NAME(gather)(job, &tile, samples, tile.start, hop, row);
        for (int64_t index = 0; index < job->n_tap_rows; index++, taps += job->n_window) {
            int64_t reach = job->picks[index / 2], skipped = (centre - reach) / hop;
            for (int64_t frame = 0; reach >= 0 && frame < tile.n_frames; frame += FRAMES) {
                V sums[FRAMES], *power = result + frame * width + index / per_freq;
                NAME(smooth)(sums, samples, row, frame, taps, hop, skipped, centre + reach + 1, low, high);
                UNROLL for (int r = 0; r < FRAMES; r++)
                    power[r * width] = sums[r] * sums[r] + (index % per_freq ? power[r * width] : (V){0});
            }
        }
        NAME(scatter)(job, &tile, result, 0, tile.n_frames);
    }
    release(samples);
    return 0;
}
