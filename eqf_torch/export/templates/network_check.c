/* For each row: what the network reads, and then what it gave in Python. */
static const mine_real mine_${role}_rows[] = {
$table
};

static double mine_${role}_error(void) {
    static mine_real memory[MINE_${ROLE}_MEMORY], next[MINE_${ROLE}_MEMORY], results[MINE_${ROLE}_SIZE];
    double worst = 0;
    int row, k;
    for (row = 0; row < $rows; ++row) {
        const mine_real *read = mine_${role}_rows + row * (MINE_${ROLE}_READS + MINE_${ROLE}_SIZE);
        mine_${role}(read, memory, (mine_real)(row > 0), results, next);
        memcpy(memory, next, sizeof next);
        for (k = 0; k < MINE_${ROLE}_SIZE; ++k) {
            const double found = (double)results[k], expected = (double)read[MINE_${ROLE}_READS + k];
            const double error = fabs(found - expected) / (1 + fabs(expected));
            if (isnan(found) != isnan(expected)) return INFINITY;
            if (error > worst) worst = error;
        }
    }
    return worst;
}
