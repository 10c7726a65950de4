/* Stands in for Cray MPICH: a layer over MPICH that obeys the rank order file.
 *
 * With MPICH_RANK_REORDER_METHOD=3, the launcher's task i gets the i-th rank of the file as its
 * MPI rank, and stays where it is. A file that is missing, or does not list each rank once, ends
 * the job. MPICH takes its rank from PMI_RANK, so changing that before MPI_Init renumbers it.
 */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char version_string[] = "MPI VERSION    : CRAY MPICH version 8.1.0 (stand-in)";

static void fail(const char *path, const char *cause)
{
    fprintf(stderr, "rank order file %s: %s\n", path, cause);
    exit(255);
}

static int rank_of_task(const char *path, int task, int size)
{
    FILE *file = fopen(path, "r");
    char *seen = calloc(size, 1);
    int entries = 0, mine = -1, next, first, last;
    if (!file)
        fail(path, "cannot open it");
    while ((next = getc(file)) != EOF) {
        if (next == '#')
            (void)!fscanf(file, "%*[^\n]");
        if (next == '#' || next == ',' || isspace(next))
            continue;
        ungetc(next, file);
        int numbers = fscanf(file, "%d-%d", &first, &last);
        if (numbers < 1)
            fail(path, "not a rank");
        for (int rank = first; rank <= (numbers == 2 ? last : first); rank++) {
            if (rank < 0 || rank >= size || seen[rank]++)
                fail(path, "a rank is out of range or repeated");
            if (entries++ == task)
                mine = rank;
        }
    }
    if (entries != size)
        fail(path, "ranks are missing");
    fclose(file);
    free(seen);
    return mine;
}

__attribute__((constructor)) static void renumber(void)
{
    const char *method = getenv("MPICH_RANK_REORDER_METHOD");
    const char *path = getenv("MPICH_RANK_REORDER_FILE");
    const char *task = getenv("PMI_RANK"), *size = getenv("PMI_SIZE");
    char rank[16];
    if (!task || !size)
        return;
    /* The launcher's map of ranks to hosts is wrong after renumbering, so do without it. */
    setenv("MPIR_CVAR_NOLOCAL", "1", 1);
    if (!method || strcmp(method, "3"))
        return;
    sprintf(rank, "%d", rank_of_task(path ? path : "MPICH_RANK_ORDER", atoi(task), atoi(size)));
    setenv("PMI_RANK", rank, 1);
}
