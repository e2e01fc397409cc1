/* The sliding transforms on a CPU, with one signal in each lane of a vector.
 *
 * Lanes never meet, so a signal's result depends on neither its batch nor the thread that took it.
 * lanes.h is compiled once for each vector width, and library.py picks one at run time.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { LAGS, COHEN, FILTERS, DIRECT, GRADIENT };
enum { FRAMES = 8, FREQS = 3 }; /* held in registers; FREQS also stands in transforms.py */

/* Mirrored by Job in library.py. Frame m starts at sample m * hop - n_window / 2.
 * LAGS and COHEN have double tables, and the others float ones. Each header says more. */
typedef struct {
    const void *x;        /* (n_rows, n_sets, n_times) floats; for COHEN complex doubles */
    const void *taps;     /* (n_sets, n_tap_rows, ...) */
    const void *weights;  /* (n_sets, n_tap_rows) */
    const void *waves;    /* cosines and sines */
    const int64_t *picks; /* one for each frequency; for FILTERS, for each pair */
    float *out;           /* (n_rows, n_sets, n_frames, n_freqs); for GRADIENT like x, or null */
    const float *given;   /* for GRADIENT: that of the spectrogram */
    double *by_weight;    /* for GRADIENT: (n_rows, n_sets, n_tap_rows) */
    int64_t kind, n_rows, n_sets, n_times, n_tap_rows, n_window, hop, n_frames, n_freqs;
    int64_t n_fft, period;
    int64_t tile; /* frames at once: a multiple of FRAMES */
    int64_t next; /* the first piece of work that no thread has taken */
} Job;

/* Some frames of one vector of signals. */
typedef struct {
    int64_t set, signal, n_lanes;
    int64_t frame, n_frames, start; /* start: the first sample of its first frame */
} Tile;

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
/* Hides a value's origin. The compiler would load it for each use, or keep it for the next turn of
 * a loop and spill the sums instead. */
#define OPAQUE(place, value) __asm__ volatile("" : "+" place(value))
#define UNROLL _Pragma("GCC unroll 32")
#define INLINE TARGET static inline __attribute__((always_inline))

typedef float Four __attribute__((vector_size(16), aligned(4), may_alias));

static inline int64_t ceil_div(int64_t a, int64_t b) { return a > 0 ? (a + b - 1) / b : a / b; }

/* Moves to the next frames of these signals, or to signals that no thread has taken. */
static int next_tile(Job *job, Tile *tile, int64_t lanes) {
    tile->frame += job->tile;
    if (!tile->n_lanes || tile->frame >= job->n_frames) {
        int64_t n_groups = ceil_div(job->n_rows, lanes);
        int64_t piece = __atomic_fetch_add(&job->next, 1, __ATOMIC_RELAXED);
        if (piece >= job->n_sets * n_groups) return 0;
        int64_t set = piece / n_groups, row = piece % n_groups * lanes;
        *tile = (Tile){set, row * job->n_sets + set, MIN(lanes, job->n_rows - row)};
    }
    tile->n_frames = MIN(job->tile, job->n_frames - tile->frame);
    tile->start = tile->frame * job->hop - job->n_window / 2;
    return 1;
}

#ifdef _WIN32 /* its C library has no aligned_alloc */
#include <malloc.h>
static void *allocate(int64_t n_bytes) { return _aligned_malloc(n_bytes, 64); }
static void release(void *memory) { _aligned_free(memory); }
#else
static void *allocate(int64_t n_bytes) { return aligned_alloc(64, ceil_div(n_bytes, 64) * 64); }
static void release(void *memory) { free(memory); }
#endif

#define BYTES 16
#define TARGET
#define WIDTH(name) name##_portable
#include "lanes.h"

#if defined(__x86_64__)
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define WIDTH(name) name##_avx2
#include "lanes.h"

#define BYTES 64
#define TARGET __attribute__((target("avx512f,fma")))
#define WIDTH(name) name##_avx512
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
