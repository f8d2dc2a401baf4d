/* Runs the filter `mine` over binary numbers on stdin: the origin or NaN, and then rows of dt, inputs, outputs,
 * context and accuracy. For each it writes the code, the state and the readout. With the argument "checked" the code
 * covers mine_check, and with "all" the other results follow. The CPU seconds spent on all that go to stderr. */
#include <stdio.h>
#include <time.h>

#include "mine.h"

#ifdef MINE_READOUT_SIZE
enum { ESTIMATE = MINE_STATE_SIZE + MINE_READOUT_SIZE };
#else
enum { ESTIMATE = MINE_STATE_SIZE };
#endif
enum {
    CHUNK = 512,
    COLUMNS = 1 + MINE_INPUT_SIZE + MINE_OUTPUT_SIZE + MINE_CONTEXT_SIZE + MINE_ACCURACY_SIZE,
    OTHERS = MINE_CHART_SIZE * MINE_CHART_SIZE + MINE_INNOVATION_SIZE + MINE_SENSOR_SIZE + MINE_COPIES + 4
};

static void report(const mine_filter *filter, mine_real *to) {
    mine_covariance(filter, to);
    mine_innovation(filter, to += MINE_CHART_SIZE * MINE_CHART_SIZE);
    mine_weights(filter, to += MINE_INNOVATION_SIZE);
    to += MINE_SENSOR_SIZE;
    for (int copy = 0; copy < MINE_COPIES; ++copy) *to++ = (mine_real)mine_started(filter, copy);
    to[0] = mine_nis(filter);
    to[1] = mine_dof(filter);
    to[2] = (mine_real)mine_warnings(filter);
    to[3] = (mine_real)mine_check(filter);
}

int main(int words, char **arguments) {
    const int mode = words > 1 ? arguments[1][0] : 0;
    static mine_real rows[CHUNK][COLUMNS], results[CHUNK * (1 + ESTIMATE + OTHERS)], origin[MINE_STATE_SIZE];
    static mine_filter filter;
    const size_t width = 1 + ESTIMATE + (mode == 'a' ? OTHERS : 0);
    size_t count;
    clock_t spent = 0;
    if (fread(origin, sizeof origin, 1, stdin) != 1) return 1;
    mine_init(&filter, isnan(origin[0]) ? NULL : origin);
    while ((count = fread(rows, sizeof rows[0], CHUNK, stdin)) > 0) {
        spent -= clock();
        for (size_t k = 0; k < count; ++k) {
            const mine_real *input = rows[k] + 1, *output = input + MINE_INPUT_SIZE;
            const mine_real *context = output + MINE_OUTPUT_SIZE;
            const mine_real *accuracy = MINE_ACCURACY_SIZE ? context + MINE_CONTEXT_SIZE : NULL;
            mine_real *to = results + k * width;
            to[0] = (mine_real)mine_step_with_accuracy(&filter, rows[k][0], input, output, context, accuracy);
            if (mode == 'c' && to[0] == 0) to[0] = (mine_real)mine_check(&filter);
            mine_state(&filter, to + 1);
#ifdef MINE_READOUT_SIZE
            mine_readout(&filter, to + 1 + MINE_STATE_SIZE);
#endif
            if (mode == 'a') report(&filter, to + 1 + ESTIMATE);
        }
        spent += clock();
        fwrite(results, width * sizeof results[0], count, stdout);
    }
    fprintf(stderr, "%.9f\n", (double)spent / CLOCKS_PER_SEC);
    return 0;
}
