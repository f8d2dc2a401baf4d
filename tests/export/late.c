/* Runs a mine_history over binary rows: 0 and dt for a sample, or 1 and the age for a reading, and then the signals.
 * An array that starts with -INFINITY is passed as NULL. It writes the code, the state, the covariance and the NIS. */
#include <stdio.h>

#include "mine.h"

static const mine_real *given(const mine_real *values, int size) {
    return size && !(isinf(values[0]) && values[0] < 0) ? values : NULL;
}

int main(void) {
    static mine_history history;
    mine_real row[2 + MINE_INPUT_SIZE + MINE_OUTPUT_SIZE + MINE_CONTEXT_SIZE + MINE_ACCURACY_SIZE];
    mine_real results[2 + MINE_STATE_SIZE + MINE_CHART_SIZE * MINE_CHART_SIZE];
    mine_history_init(&history, NULL);
#ifdef FIRST_TIME
    mine_set_time(&history.filter, (mine_real)FIRST_TIME);
#endif
    while (fread(row, sizeof row, 1, stdin)) {
        const mine_real *at = row + 2, *input = given(at, MINE_INPUT_SIZE);
        const mine_real *output = given(at += MINE_INPUT_SIZE, MINE_OUTPUT_SIZE);
        const mine_real *context = given(at += MINE_OUTPUT_SIZE, MINE_CONTEXT_SIZE);
        const mine_real *accuracy = given(at + MINE_CONTEXT_SIZE, MINE_ACCURACY_SIZE);
        results[0] = (mine_real)(row[0] > 0 ? mine_history_insert(&history, row[1], output, context, accuracy)
                                            : mine_history_step(&history, row[1], input, output, context, accuracy));
        results[1] = mine_nis(&history.filter);
        mine_state(&history.filter, results + 2);
        mine_covariance(&history.filter, results + 2 + MINE_STATE_SIZE);
        fwrite(results, sizeof results, 1, stdout);
    }
    return 0;
}
