/* Threads share the stretches of a long loop. Each stretch has sums of its own, which are added up in order, so the
 * result does not depend on who ran which. Threads last for one round, between two looks for Ctrl-C: none is left
 * running at a longjmp, or after a call, when the library may be unloaded or the process forked. */
#if defined(__unix__) || defined(__APPLE__)
#include <pthread.h>
#include <stdlib.h>

#define NEWQ_THREAD_SECONDS 5e-5 /* to start and join one; n of them are quickest for n^2 times as much work */
#define NEWQ_MOST_THREADS 64
#define NEWQ_MOST_STRETCHES 4096    /* in a round */
#define NEWQ_THREAD_STACK (4 << 20) /* bytes; some systems' default is too small for a long formula's tiles */

typedef struct {
    newq_stretch *run;
    const void *frame;
    int64_t start, stop, step, count, stretches, taken;
    double *sums;
} newq_round;

static void *newq_take_stretches(void *shared)
{
    newq_round *round = shared;
    for (int64_t k; (k = __atomic_fetch_add(&round->taken, 1, __ATOMIC_RELAXED)) < round->stretches;) {
        const int64_t start = round->start + k * round->step, left = round->stop - start;
        round->run(round->frame, start, left < round->step ? round->stop : start + round->step,
                   round->sums + k * round->count);
    }
    return NULL;
}

/* Runs some stretches, of about so many seconds each, and says how many: none if that is not worth a thread. */
__attribute__((cold)) static int64_t newq_run_round(newq_round round, double seconds, double *totals)
{
    newq_cores *cores = newq_host.cores;
    const double left = (double)((round.stop - round.start + round.step - 1) / round.step);
    const double worthwhile = fmin(fmin(left, NEWQ_MOST_THREADS), sqrt(left * seconds / NEWQ_THREAD_SECONDS));
    const int allowed = cores->holds ? 1 : cores->allowed, wanted = worthwhile < allowed ? (int)worthwhile : allowed;
    if (wanted < 2) return 0;

    /* Other calls may be using some of the cores. */
    const int idle = allowed - __atomic_fetch_add(&cores->busy, wanted, __ATOMIC_RELAXED);
    const int threads = idle < 1 ? 1 : idle < wanted ? idle : wanted;
    __atomic_fetch_sub(&cores->busy, wanted - threads, __ATOMIC_RELAXED);
    round.stretches = (int64_t)fmin(fmin(left, NEWQ_MOST_STRETCHES), threads * (1 + NEWQ_CHECK_PERIOD / seconds));
    round.sums = calloc((size_t)(round.stretches * round.count + 1), sizeof *round.sums);
    pthread_attr_t attributes;
    if (round.sums && !pthread_attr_init(&attributes)) {
        pthread_t helpers[NEWQ_MOST_THREADS];
        int started = 0;
        pthread_attr_setstacksize(&attributes, NEWQ_THREAD_STACK);
        while (started < threads - 1 && !pthread_create(helpers + started, &attributes, newq_take_stretches, &round))
            started++;
        newq_take_stretches(&round);
        while (started) pthread_join(helpers[--started], NULL);
        pthread_attr_destroy(&attributes);
        for (int64_t k = 0; k < round.stretches * round.count; k++) totals[k % round.count] += round.sums[k];
    } else {
        round.stretches = 0;
    }
    free(round.sums);
    __atomic_fetch_sub(&cores->busy, threads, __ATOMIC_RELAXED);
    return round.stretches;
}
#endif

/* Each stretch that this thread runs alone is timed, to tell whether the rest are worth sharing. */
__attribute__((noinline)) static void newq_share(newq_stretch *run, const void *frame, int64_t start, int64_t stop,
                                                 int64_t step, double *totals, int64_t count, const double *work)
{
    double sums[count + 1];
    for (int64_t k = 0; k < count; k++) totals[k] = 0;
    while (start < stop) {
        const double began = newq_now();
        memset(sums, 0, sizeof sums);
        run(frame, start, stop - start < step ? stop : start + step, sums);
        for (int64_t k = 0; k < count; k++) totals[k] += sums[k];
        start += step;
#ifdef NEWQ_MOST_THREADS
        const newq_round round = {run, frame, start, stop, step, count, 0, 0, NULL};
        if (start < stop) start += step * newq_run_round(round, newq_now() - began, totals);
#endif
        newq_poll(work);
    }
}
