/* Late readings. A mine_history is a filter that keeps its latest rows, so that a reading which arrives late can be put
 * in its place, and the rows after it run again. The estimate is then what it would have been on time.
 *
 * For readings up to A seconds late, define MINE_HISTORY_ROWS as more than A times the rate of all samples and late
 * readings together: 106 for 1 s, with an IMU at 100 Hz and fixes at 5 Hz. Define it alike for mine.c and every file
 * that includes this one. The struct has room for twice as many rows, so that a step need only copy its own. */
#ifndef MINE_HISTORY_ROWS
#define MINE_HISTORY_ROWS 32
#endif

typedef struct {
    mine_filter filter;         /* The present estimate. Read it with the functions above, but do not step it. */
    mine_filter checkpoints[2]; /* The filter before each half of the rows. */
    int older_half, count;
    mine_real rows[2 * (MINE_HISTORY_ROWS)]
                  [1 + MINE_INPUT_SIZE + MINE_OUTPUT_SIZE + MINE_CONTEXT_SIZE + MINE_ACCURACY_SIZE];
} mine_history;

/* As mine_init. The size tells whether mine.c has the same MINE_HISTORY_ROWS. */
#define mine_history_init(history, origin) mine_history_init_sized(history, origin, sizeof(mine_history))
void mine_history_init_sized(mine_history *history, const mine_real *origin, unsigned long size);

/* As mine_step_with_accuracy. `accuracy` may be NULL. */
int mine_history_step(mine_history *history, mine_real dt, const mine_real *input, const mine_real *output,
                      const mine_real *context, const mine_real *accuracy);

/* Takes a reading from `age` seconds before the latest sample. It joins the row at that time if its sensors are free
 * there. Otherwise it gets a row of its own, with the input between the samples and, if `context` is NULL, the context
 * of the row after it. It runs up to 2 * MINE_HISTORY_ROWS rows again, and twice that if it ends in MINE_BAD_SAMPLE.
 *
 * A reading that is refused leaves the history as it was:
 *     MINE_TOO_OLD     it is older than the rows held, or over 1 s before the first sample, or there is none yet
 *     MINE_BAD_TIME    `age` is not finite, or is negative: keep such a reading until the next sample has come
 *     MINE_BAD_SAMPLE  mine_step would refuse it, or it would make the filter diverge */
int mine_history_insert(mine_history *history, mine_real age, const mine_real *output, const mine_real *context,
                        const mine_real *accuracy);
