/* How fast this rank gets on: its sends and collectives over the steady part of the run. Waits and
 * polls are left out, since a rank makes more of them when it is held up. */
#include "recorder.h"

enum { MOST_SAMPLES = 64, FIRST_INTERVAL_MS = 25 };

static struct sample {
    int64_t clock, calls;
} samples[MOST_SAMPLES];
static size_t count;
static int64_t interval = FIRST_INTERVAL_MS;

static struct sample sample_now(void)
{
    struct sample sample = {nanoseconds(CLOCK_MONOTONIC), 0};
    for (struct row *row = all_rows; row; row = row->next)
        sample.calls += row->key.kind & SHARE ? 0 : row->calls;
    return sample;
}

int64_t sample_progress(void)
{
    if (count == MOST_SAMPLES) {
        for (count = 0; count < MOST_SAMPLES / 2; count++)
            samples[count] = samples[2 * count];
        interval *= 2;
    }
    samples[count++] = sample_now();
    return interval;
}

/* The steady part ends with the last call. It starts once a quarter of the calls and of the time
 * until then have passed. Both ends are samples at which the count had just grown. */
int64_t steady_calls_per_hour(void)
{
    struct sample last = sample_now();
    size_t end = count;
    for (; end && samples[end - 1].calls == last.calls; end--)
        last = samples[end - 1];
    for (size_t i = 1; i < end; i++) {
        struct sample from = samples[i];
        if (from.calls > samples[i - 1].calls && 4 * from.calls >= last.calls &&
            4 * (from.clock - samples[0].clock) >= last.clock - samples[0].clock)
            return 3600e9 * (last.calls - from.calls) / (last.clock - from.clock + 1);
    }
    return 0;
}
