/* Seeded calls, good and bad. Links on threads must end as they do one by one, a call that fails
 * must change nothing, and the stack must stay within the header's figure.
 * The compiler is given CALLS, for each link, and STATE_BYTES. */
#include <assert.h>
#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "botbeam.h"

enum { LINKS = 2, KINDS = 18, STACK = 1 << 20, PAINT = 0xA5 };

typedef struct {
    uint64_t seed;
    botbeam *link;
    int passed[KINDS], refused[KINDS];
    char *top;
} Run;

static int below(Run *run, int stop)
{
    run->seed = run->seed * 6364136223846793005u + 1442695040888963407u;
    return (int)(run->seed >> 33) % stop;
}

static int whole(Run *run, int usual)
{
    const int odd[] = {-1, 0, INT_MIN, INT_MAX, BOTBEAM_BEAMS, BOTBEAM_USERS, BOTBEAM_MAX_COUNT + 1};
    return below(run, 30) ? usual : odd[below(run, 7)];
}

static double real(Run *run, double usual)
{
    const double odd[] = {NAN, INFINITY, -INFINITY, -1e308, 1e308, 2999, -5000, 0};
    return below(run, 30) ? usual : odd[below(run, 8)];
}

#define OR_NULL(pointer) (below(run, 30) ? (pointer) : NULL)

static int call(Run *run, int kind)
{
    int count = whole(run, below(run, 200) ? 1 + below(run, 4) : BOTBEAM_MAX_COUNT);
    int user = whole(run, below(run, BOTBEAM_USERS)), age = whole(run, below(run, 3) / 2 * 3);
    /* Arrays of just the stated size, so that valgrind sees any access beyond them. */
    int room = 0 < count && count <= BOTBEAM_MAX_COUNT ? count : 1, code;
    int numbers = room * (kind == 8 || kind == 9 ? 1 : BOTBEAM_USERS);
    int *beams = malloc(room * sizeof(int));
    double *levels = malloc(numbers * sizeof(double)), *backoffs = malloc(room * sizeof(double));
    for (int i = 0; i < room; ++i) {
        beams[i] = below(run, BOTBEAM_BEAMS), backoffs[i] = below(run, 20);
        if (i < 4)
            beams[i] = whole(run, beams[i]), backoffs[i] = real(run, backoffs[i]);
    }
    for (int i = 0; i < numbers; ++i)
        levels[i] = i < 4 ? real(run, -55 - below(run, 30)) : -80;
    int *codes = malloc(room * sizeof(int));
    for (int i = 0; i < room; ++i)
        codes[i] = i < 4 ? whole(run, i ? below(run, 16) : 16 + below(run, 98)) : 15;
    botbeam *link = OR_NULL(run->link);
    int *b = OR_NULL(beams);
    double *l = OR_NULL(levels), *lowered = OR_NULL(backoffs);
    switch (kind) {
    case 0:
    case 1:
        code = kind ? botbeam_ask(link) : botbeam_best_beam(link);
        assert(code < BOTBEAM_BEAMS);
        code = code < 0 ? -code : 0;
        break;
    case 2: code = botbeam_ask_sweep(link, b, count); break;
    case 3: code = botbeam_ask_power(link, b, lowered); break;
    case 4: code = botbeam_tokens(link, l); break;
    case 5: code = botbeam_tell(link, b, l, count, age); break;
    case 6: code = botbeam_tell_pilots(link, b, l, count, age); break;
    case 7: code = botbeam_tell_power(link, b, l, lowered, count, age); break;
    case 8: code = botbeam_tell_strongest(link, b, l, count, user, age); break;
    case 9:
        code = botbeam_tell_strongest_among(link, b, l, count, user, age, OR_NULL(beams), count);
        break;
    case 10: code = botbeam_skip(link, whole(run, below(run, 9))); break;
    case 11: code = botbeam_allow(link, b, count); break;
    case 12: code = botbeam_allow_all(link); break;
    case 13: code = botbeam_set_limit(link, user, levels[0]); break;
    case 14: code = botbeam_tell_report(link, b, OR_NULL(codes), count, user, age); break;
    case 15:
        code = botbeam_tell_report_among(link, b, codes, count, user, age, OR_NULL(beams), count);
        break;
    case 16:
        code = botbeam_promising(link);
        assert(code <= BOTBEAM_HAS_BUDGET);
        code = code < 0 ? -code : 0;
        break;
    default: code = botbeam_set_caution(link, backoffs[0]);
    }
    if (!code && (kind == 2 || kind == 3))
        assert(0 <= beams[0] && beams[0] < BOTBEAM_BEAMS);
    free(beams), free(levels), free(backoffs), free(codes);
    return code;
}

static void *play(void *argument)
{
    Run *run = argument;
    char *before = malloc(STATE_BYTES);
    run->top = (char *)&run;
    run->link = botbeam_init(aligned_alloc(BOTBEAM_ALIGNMENT, BOTBEAM_SIZE), BOTBEAM_SIZE);
    for (int i = 0; i < CALLS; ++i) {
        memcpy(before, run->link, STATE_BYTES);
        int kind = below(run, KINDS), code = call(run, kind);
        assert(code >= 0 && strcmp(botbeam_error(code), botbeam_error(INT_MAX)));
        if (code || kind <= 2 || kind == 4 || kind == 16)
            assert(!memcmp(before, run->link, STATE_BYTES));
        ++(code ? run->refused : run->passed)[kind];
    }
    free(before);
    return NULL;
}

int main(int count, char **arguments)
{
    Run alone[LINKS] = {0}, together[LINKS] = {0};
    pthread_t threads[LINKS];
    unsigned char *stacks = memset(aligned_alloc(4096, LINKS * STACK), PAINT, LINKS * STACK);
    int measures_stack = count > 1 && !strcmp(arguments[1], "--stack");
    assert(botbeam_size() == BOTBEAM_SIZE);
    for (int i = 0; i < LINKS; ++i) {
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        if (measures_stack)
            pthread_attr_setstack(&attributes, stacks + i * STACK, STACK);
        alone[i].seed = together[i].seed = i;
        assert(!pthread_create(threads + i, &attributes, play, together + i));
    }
    int passed[KINDS] = {0}, refused[KINDS] = {0};
    for (int i = 0; i < LINKS; ++i) {
        play(alone + i);
        pthread_join(threads[i], NULL);
        assert(!memcmp(alone[i].link, together[i].link, STATE_BYTES));
        for (int kind = 0; kind < KINDS; ++kind)
            passed[kind] += alone[i].passed[kind], refused[kind] += alone[i].refused[kind];
        if (measures_stack) {
            unsigned char *deepest = stacks + i * STACK;
            while (*deepest == PAINT)
                ++deepest;
            assert(together[i].top - (char *)deepest <= BOTBEAM_STACK_BYTES);
        }
        free(alone[i].link), free(together[i].link);
    }
    for (int kind = 0; kind < KINDS; ++kind)
        printf("%d %d\n", passed[kind], refused[kind]);
    free(stacks);
    return 0;
}
