/* The kernel for one vector width. kernel.c defines BYTES, TARGET and WIDTH. */
#if BYTES > 16
#define IN_REGISTER(value) OPAQUE("v", value)
#else
#define IN_REGISTER(value)
#endif
#define LANES (BYTES / (int64_t)sizeof(REAL))
#define V NAME(vector)

/* A linear transform rounds relative to the signal's amplitude, as any FFT does. */
#define REAL float
#define NAME(name) WIDTH(name##_float)
#include "series.h"
#include "direct.h"
#include "gradient.h"
#include "filters.h"
#undef REAL
#undef NAME

/* A sum of lag products rounds relative to the signal's power, so it needs twice the digits. */
#define REAL double
#define NAME(name) WIDTH(name##_double)
#include "series.h"
#include "lags.h"
#undef REAL
#undef NAME

static int WIDTH(work)(Job *job) {
    if (job->kind == DIRECT) return WIDTH(direct_float)(job);
    if (job->kind == GRADIENT) return WIDTH(gradient_float)(job);
    return job->kind == FILTERS ? WIDTH(filters_float)(job) : WIDTH(lags_double)(job);
}

#undef V
#undef LANES
#undef IN_REGISTER
#undef BYTES
#undef TARGET
#undef WIDTH
