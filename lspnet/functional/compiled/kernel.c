/* The sliding transforms on a CPU, with one signal in each lane of a vector.
 *
 * Lanes never meet, so a signal's result depends on neither its batch nor the thread that took it.
 * lanes.h is compiled once for each vector width, and library.py picks one at run time.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LAGS, COHEN, FILTERS };
enum { FRAMES = 8, FREQS = 3 }; /* held in registers; FREQS also stands in transforms.py */

/* Mirrored by Job in library.py. Frame m starts at sample m * hop - n_window / 2. */
typedef struct {
    const float *x;       /* (n_rows, n_sets, n_times); for COHEN complex */
    const float *taps;    /* (n_sets, n_tap_rows, n_window) */
    const float *waves;   /* (n_freqs / FREQS, n_planes, FREQS), or the FFT's (n_fft / 2, 2) */
    const int64_t *picks; /* for each frequency, its place in the FFT, or for FILTERS its reach */
    float *out;           /* (n_rows, n_sets, n_frames, n_freqs) */
    int64_t kind, n_rows, n_sets, n_times, n_tap_rows, n_window, hop, n_frames, n_freqs, n_fft;
    int64_t period; /* lag and period - lag have the same waves, so they share a plane */
    int64_t tile;   /* frames at once: a multiple of FRAMES */
    int64_t next;   /* the first piece of work that no thread has taken */
} Job;

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
/* Hides a value's origin. The compiler would load it for each use, or keep it for the next turn of
 * a loop and spill the sums instead. */
#define OPAQUE(place, value) __asm__ volatile("" : "+" place(value))
#define UNROLL _Pragma("GCC unroll 16")

static inline int64_t ceil_div(int64_t a, int64_t b) { return a > 0 ? (a + b - 1) / b : a / b; }

#define LANES 4
#define TARGET
#define NAME(name) name##_portable
#include "lanes.h"

#if defined(__x86_64__)
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#define NAME(name) name##_avx2
#include "lanes.h"

#define LANES 16
#define TARGET __attribute__((target("avx512f,fma")))
#define NAME(name) name##_avx512
#include "lanes.h"
#endif

int most_lanes(void) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f")) return 16;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 8;
#endif
    return 4;
}

/* Any number of threads may call this with one job. Returns 0, or 1 if memory ran out. */
int run(Job *job, int lanes) {
#if defined(__x86_64__)
    /* The far tails of a kernel give subnormal products, which are many times slower. */
    unsigned before = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(before | 0x8040);
    int failed = lanes == 16 ? work_avx512(job) : lanes == 8 ? work_avx2(job) : work_portable(job);
    __builtin_ia32_ldmxcsr(before);
    return failed;
#else
    (void)lanes;
    return work_portable(job);
#endif
}
