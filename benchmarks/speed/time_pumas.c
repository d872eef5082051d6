/* Times PUMAS on 1 TeV muons that run to rest in one medium: mixed losses, cutoff 0.05, no scattering.
 * Arguments: materials file, muons, repeats. Prints the CPU seconds per muon and the mean range in cm. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "pumas.h"

static struct pumas_medium rock = {0, NULL};

static enum pumas_step everywhere(struct pumas_context *context, struct pumas_state *state,
                                  struct pumas_medium **medium, double *step) {
    if (medium) *medium = &rock;
    if (step) *step = 0; /* no border */
    return PUMAS_STEP_CHECK;
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    const long count = atol(argv[2]);
    struct pumas_physics *physics;
    struct pumas_context *context;
    const struct pumas_physics_settings settings = {.cutoff = 0.05};
    pumas_physics_create(&physics, PUMAS_PARTICLE_MUON, argv[1], NULL, &settings);
    pumas_context_create(&context, physics, 0);
    context->medium = everywhere;
    context->mode.energy_loss = PUMAS_MODE_MIXED;
    context->mode.scattering = PUMAS_MODE_DISABLED;

    for (int repeat = atoi(argv[3]); repeat > 0; repeat--) {
        double metres = 0;
        const clock_t began = clock();
        for (long i = 0; i < count; i++) {
            struct pumas_state muon = {.charge = -1, .energy = 1000 - 0.1056583745, .weight = 1, .direction = {0, 0, 1}};
            pumas_context_transport(context, &muon, NULL, NULL);
            metres += muon.distance;
        }
        printf("%g %g\n", (double)(clock() - began) / CLOCKS_PER_SEC / count, 100 * metres / count);
    }
    return 0;
}
