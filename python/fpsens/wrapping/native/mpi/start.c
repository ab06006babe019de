/* Starts and ends MPI for the program, whose own calls of INIT and FINALIZE then do nothing.
 *
 * So an adapter need not make them, and its set-up can run twice. MPI's own files are made before
 * the shelter of files.c takes effect. MPI's profiling interface allows these names to be replaced.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include "channel.h"

/* MPI_THREAD_FUNNELED, in every MPI. */
enum { FUNNELED = 1 };

void pmpi_init_thread_(const int *required, int *provided, int *error);
void pmpi_finalize_(int *error);
void fps_ask_world(int *rank, int *ranks);
void fps_handle_mpi_errors(void);

static void start(void) { pmpi_init_thread_(&(int){FUNNELED}, &(int){0}, &(int){0}); }

static void finish(void) { pmpi_finalize_(&(int){0}); }

/* Under the launcher of another MPI, each process would take itself for the only one. */
void fps_start_mpi(void) {
    int rank, ranks;
    /* Without its supervisor nobody would tell how it has ended. */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    fps_without_shelter(start);
    fps_handle_mpi_errors();
    fps_ask_world(&rank, &ranks);
    if (rank == atoi(getenv("FPSENS_RANK")) && ranks == atoi(getenv("FPSENS_RANKS"))) return;
    fprintf(stderr, "MPI takes it for rank %d of %d. Start it with the launcher of the MPI that it "
                    "was built with.\n", rank, ranks);
    exit(1);
}

void fps_finish_mpi(void) { fps_without_shelter(finish); }

/* With mpi_f08 the last argument may be absent. */
void mpi_init_(int *error) {
    if (error) *error = 0;
}

/* Only one thread ever calls MPI, so every level holds. */
void mpi_init_thread_(const int *required, int *provided, int *error) {
    *provided = *required;
    mpi_init_(error);
}

void mpi_finalize_(int *error) {
    fps_has_finalized = 1;
    mpi_init_(error);
}

/* MPI would end all ranks at once, and nothing would tell which of them had asked for it. */
void mpi_abort_(const int *communicator, const int *code, int *error) {
    fprintf(stderr, "MPI_ABORT with the code %d\n", *code);
    exit(1);
}

void mpi_init_f08_(int *) __attribute__((alias("mpi_init_")));
void mpi_init_thread_f08_(const int *, int *, int *) __attribute__((alias("mpi_init_thread_")));
void mpi_finalize_f08_(int *) __attribute__((alias("mpi_finalize_")));
void mpi_abort_f08_(const int *, const int *, int *) __attribute__((alias("mpi_abort_")));
