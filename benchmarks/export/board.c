/* Bare-metal firmware for QEMU's Cortex-M4F. It runs the self-test of `mine`, and then the rows that QEMU has put
 * in memory, and prints what it measured. With -icount the clock advances by the instruction, so SysTick counts them. */
#include <stddef.h>
#include <stdint.h>

#include "mine.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define TICKS REGISTER(0xE000E018)
#define PAINT 0xC0FFEE11u

extern uint32_t data_image[], data_start[], data_end[], bss_end[], stack_top[], given_rows[];
static mine_filter filter;

static void ask_host(int operation, const void *argument) {
    register int r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void say(const char *name, uint32_t value) {
    char digits[13] = {0}, *first = digits + 11;
    *first = '\n';
    do *--first = (char)('0' + value % 10);
    while (value /= 10);
    *--first = ' ';
    ask_host(4, name);
    ask_host(4, first);
}

static void stop(void) { ask_host(0x18, (const void *)0x20026); }

static uint32_t ticks_since(uint32_t start) { return (start - TICKS) & 0xFFFFFF; }

__attribute__((noinline)) static void measure(void) {
    enum { COLUMNS = 1 + MINE_INPUT_SIZE + MINE_OUTPUT_SIZE + MINE_CONTEXT_SIZE + MINE_ACCURACY_SIZE };
    const mine_real *row = (const mine_real *)(given_rows + 1);
    mine_real state[MINE_STATE_SIZE];
    uint32_t mean = 0, rest = 0, most = 0, refused = 0, rounds = 50000, start;
    say("failed_at", (uint32_t)mine_selftest(&filter, NULL));

    start = TICKS;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(rounds) : : "cc");
    say("ticks_of_100000", ticks_since(start));

    mine_init(&filter, NULL);
    for (uint32_t k = 0; k < given_rows[0]; ++k, row += COLUMNS) {
        const mine_real *output = row + 1 + MINE_INPUT_SIZE;
        start = TICKS;
        refused += mine_step(&filter, row[0], row + 1, output, output + MINE_OUTPUT_SIZE) != MINE_OK;
        mine_state(&filter, state);
        const uint32_t ticks = ticks_since(start);
        mean += (rest + ticks) / given_rows[0];
        rest = (rest + ticks) % given_rows[0];
        most = ticks > most ? ticks : most;
    }
    say("refused", refused);
    say("mean_ticks", mean);
    say("most_ticks", most);
}

void reset(void) {
    volatile uint32_t *word = data_start, *here;
    __asm__ volatile("mov %0, sp" : "=r"(here));
    for (; word < here; ++word) *word = word < data_end ? data_image[word - data_start] : word < bss_end ? 0 : PAINT;
    REGISTER(0xE000ED88) |= 0xFu << 20; /* the floating-point unit */
    REGISTER(0xE000E014) = 0xFFFFFF;
    REGISTER(0xE000E010) = 5;
    __asm__ volatile("dsb\n isb");
    measure();
    for (word = bss_end; *word == PAINT;) ++word;
    say("stack", (uint32_t)(stack_top - word) * 4);
    stop();
}

/* The first stack pointer, and the handlers of reset and of the two faults that cannot be masked. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, stop, stop}};
