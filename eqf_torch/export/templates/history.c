/* Late readings. A row of the history is its dt, and then these. */
enum {
    MINE_AT_INPUT = 1,
    MINE_AT_OUTPUT = MINE_AT_INPUT + MINE_INPUT_SIZE,
    MINE_AT_CONTEXT = MINE_AT_OUTPUT + MINE_OUTPUT_SIZE,
    MINE_AT_ACCURACY = MINE_AT_CONTEXT + MINE_CONTEXT_SIZE,
    MINE_ROW_LENGTH = MINE_AT_ACCURACY + MINE_ACCURACY_SIZE,
    MINE_HALF = MINE_HISTORY_ROWS
};

/* Where the sensor ends whose outputs begin at `start`. A table would stay in the flash of a program that has no use
 * for it, unless that were built with -fdata-sections. */
static int mine_sensor_end(int start) {
    return $sensor_end;
}

/* From NULL it copies NAN. */
static void mine_copy(mine_real *to, const mine_real *from, int size) {
    for (int i = 0; i < size; ++i) to[i] = from ? from[i] : mine_missing[0];
}

/* Row 0 is the oldest. */
static mine_real *mine_past(mine_history *history, int k) {
    return history->rows[(history->older_half * MINE_HALF + k) % (2 * MINE_HALF)];
}

/* The latest one before row k. */
static mine_filter *mine_checkpoint(mine_history *history, int k) {
    return &history->checkpoints[(history->older_half + k / MINE_HALF) % 2];
}

/* Once both halves are full, the older is dropped. So there is always room for one more row. */
static void mine_make_room(mine_history *history) {
    if (history->count < 2 * MINE_HALF) return;
    *mine_checkpoint(history, 0) = history->filter;
    history->older_half = !history->older_half;
    history->count = MINE_HALF;
}

/* Runs the rows again from the checkpoint before the one that has changed. */
static int mine_replay(mine_history *history, int changed) {
    history->filter = *mine_checkpoint(history, changed);
    for (int k = changed / MINE_HALF * MINE_HALF; k < history->count; ++k) {
        const mine_real *row = mine_past(history, k), *accuracy = MINE_ACCURACY_SIZE ? row + MINE_AT_ACCURACY : 0;
        const int status = mine_step_with_accuracy(&history->filter, row[0], row + MINE_AT_INPUT, row + MINE_AT_OUTPUT,
                                                   row + MINE_AT_CONTEXT, accuracy);
        if (status != MINE_OK) return status == MINE_DIVERGED ? MINE_BAD_SAMPLE : status;
        if (k + 1 == MINE_HALF) *mine_checkpoint(history, MINE_HALF) = history->filter;
    }
    return MINE_OK;
}

static int mine_has_reading(const mine_real *row, int start) {
    for (int i = start, end = mine_sensor_end(start); i < end; ++i)
        if (isnan(row[MINE_AT_OUTPUT + i])) return 0;
    return 1;
}

/* A row cannot take a second reading of a sensor, nor a context other than that of the readings which it has. */
static int mine_is_free(const mine_real *row, const mine_real *made, const mine_real *context) {
    int other_context = 0;
    for (int i = 0; context && i < MINE_CONTEXT_SIZE; ++i) other_context |= context[i] != row[MINE_AT_CONTEXT + i];
    for (int start = 0; start < MINE_OUTPUT_SIZE; start = mine_sensor_end(start))
        if (mine_has_reading(row, start) && (other_context || mine_has_reading(made, start))) return 0;
    return 1;
}

/* The reading in `made` joins row k. */
static int mine_join(mine_history *history, int k, const mine_real *made, const mine_real *context) {
    mine_real *row = mine_past(history, k), before[MINE_ROW_LENGTH];
    mine_copy(before, row, MINE_ROW_LENGTH);
    for (int start = 0; start < MINE_OUTPUT_SIZE; start = mine_sensor_end(start)) {
        const int size = mine_sensor_end(start) - start;
        if (!mine_has_reading(made, start)) continue;
        mine_copy(row + MINE_AT_OUTPUT + start, made + MINE_AT_OUTPUT + start, size);
        if (MINE_ACCURACY_SIZE) mine_copy(row + MINE_AT_ACCURACY + start, made + MINE_AT_ACCURACY + start, size);
    }
    if (context) mine_copy(row + MINE_AT_CONTEXT, context, MINE_CONTEXT_SIZE);
    const int status = mine_replay(history, k);
    if (status == MINE_OK) return status;

    /* Running the rows as they were takes time, where a spare filter would take memory. */
    mine_copy(row, before, MINE_ROW_LENGTH);
    mine_replay(history, k);
    return status;
}

/* The row `made` goes before row k, whose dt becomes `rest`. */
static int mine_add_row(mine_history *history, int k, const mine_real *made, mine_real rest) {
    const mine_real whole = k < history->count ? mine_past(history, k)[0] : 0;
    mine_filter *oldest = mine_checkpoint(history, 0);
    const mine_real first_time = oldest->time;
    if (k == 0 && !oldest->has_sample) oldest->time -= rest; /* the first sample keeps its time */
    mine_past(history, k)[0] = rest;
    for (int i = history->count++; i > k; --i)
        mine_copy(mine_past(history, i), mine_past(history, i - 1), MINE_ROW_LENGTH);
    mine_copy(mine_past(history, k), made, MINE_ROW_LENGTH);
    const int status = mine_replay(history, k);
    if (status == MINE_OK) {
        mine_make_room(history);
        return status;
    }

    --history->count;
    for (int i = k; i < history->count; ++i)
        mine_copy(mine_past(history, i), mine_past(history, i + 1), MINE_ROW_LENGTH);
    mine_past(history, k)[0] = whole;
    oldest->time = first_time;
    mine_replay(history, k);
    return status;
}

void mine_history_init_sized(mine_history *history, const mine_real *origin, unsigned long size) {
    mine_init(&history->filter, origin);
    history->older_half = history->count = 0;
    if (size != sizeof(mine_history)) history->filter.status = MINE_BAD_HISTORY;
}

int mine_history_step(mine_history *history, mine_real dt, const mine_real *input, const mine_real *output,
                      const mine_real *context, const mine_real *accuracy) {
    const int has_sample = history->filter.has_sample;
    /* Here and not at the start, so that the filter may be given a time, or restored from its bytes, in between. */
    if (history->count == 0) *mine_checkpoint(history, 0) = history->filter;
    const int status = mine_step_with_accuracy(&history->filter, dt, input, output, context, accuracy);
    if (status != MINE_OK) return status;

    mine_real *row = mine_past(history, history->count++);
    row[0] = has_sample ? dt : 0;
    mine_copy(row + MINE_AT_INPUT, input, MINE_INPUT_SIZE);
    mine_copy(row + MINE_AT_OUTPUT, output, MINE_OUTPUT_SIZE);
    mine_copy(row + MINE_AT_CONTEXT, context, MINE_CONTEXT_SIZE);
    mine_copy(row + MINE_AT_ACCURACY, accuracy, MINE_ACCURACY_SIZE);
    if (history->count == MINE_HALF) *mine_checkpoint(history, MINE_HALF) = history->filter;
    mine_make_room(history);
    return MINE_OK;
}

int mine_history_insert(mine_history *history, mine_real age, const mine_real *output, const mine_real *context,
                        const mine_real *accuracy) {
    const mine_real slack = $rounding * age + $shortest; /* times that are nearer than this are the same */
    if (history->filter.status != MINE_OK) return history->filter.status;
    if (!(age >= -slack && isfinite(age))) return MINE_BAD_TIME;
    if (!MINE_ACCURACY_SIZE && accuracy) return MINE_BAD_SAMPLE;
    if (history->count == 0) return MINE_TOO_OLD;

    /* Back to the first row, k, that is later than the reading, by `rest`. `reached` is the age of the row before that.
     * It is a compensated sum, since in float a plain one is soon further out than the slack. */
    int k = history->count;
    mine_real reached = 0, error = 0, rest = 0;
    while (k > 0 && reached < age - slack) {
        const mine_real added = mine_past(history, --k)[0] - error, sum = reached + added;
        rest = age - reached + error;
        error = (sum - reached) - added;
        reached = sum;
    }
    const mine_filter *oldest = mine_checkpoint(history, 0);
    const int between = reached > age + slack;
    /* No row bounds the time before the first sample, and a stale fix from before power-up could take minutes to run. */
    if (k == 0 && !between && (oldest->has_sample || rest > 1)) return MINE_TOO_OLD;

    /* Of two rows that have its time, the reading joins the earlier, or else it comes after both. */
    const mine_real *beside = mine_past(history, between || k == 0 ? k : k - 1), whole = beside[0];
    mine_real made[MINE_ROW_LENGTH];
    mine_copy(made + MINE_AT_OUTPUT, output, MINE_OUTPUT_SIZE);
    mine_copy(made + MINE_AT_CONTEXT, context ? context : beside + MINE_AT_CONTEXT, MINE_CONTEXT_SIZE);
    mine_copy(made + MINE_AT_ACCURACY, accuracy, MINE_ACCURACY_SIZE);
    mine_copy(made + MINE_AT_INPUT, MINE_HOLDS_INPUTS ? 0 : beside + MINE_AT_INPUT, MINE_INPUT_SIZE);
    made[0] = between ? whole - rest : 0;
    if (between) {
        const mine_real *earlier = k > 0 ? mine_past(history, k - 1) + MINE_AT_INPUT : $last_input;
        const mine_real share = $share; /* of the later input */
        for (int i = 0; i < MINE_INPUT_SIZE; ++i)
            made[MINE_AT_INPUT + i] = (1 - share) * earlier[i] + share * made[MINE_AT_INPUT + i];
    } else if (k > 0) {
        int same = k - 1;
        while (same > 0 && mine_past(history, same)[0] <= slack) --same;
        for (; same < k; ++same)
            if (mine_is_free(mine_past(history, same), made, context)) return mine_join(history, same, made, context);
        rest = k < history->count ? mine_past(history, k)[0] : 0;
    }
    return mine_add_row(history, k, made, rest);
}
