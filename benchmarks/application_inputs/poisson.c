/* A solver for a seven-point Laplacian on a grid that is long in x. */
#include <petscdmda.h>
#include <petscksp.h>

int main(int argc, char **argv)
{
    DM grid;
    DMDALocalInfo part;
    Mat matrix;
    Vec right, solution;
    KSP solver;

    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE,
                           DMDA_STENCIL_STAR, 96, 32, 32, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE,
                           1, 1, NULL, NULL, NULL, &grid));
    PetscCall(DMSetUp(grid));
    PetscCall(DMDAGetLocalInfo(grid, &part));
    PetscCall(DMCreateMatrix(grid, &matrix));
    for (PetscInt k = part.zs; k < part.zs + part.zm; k++)
        for (PetscInt j = part.ys; j < part.ys + part.ym; j++)
            for (PetscInt i = part.xs; i < part.xs + part.xm; i++) {
                MatStencil at[] = {{k, j, i},     {k - 1, j, i}, {k + 1, j, i}, {k, j - 1, i},
                                   {k, j + 1, i}, {k, j, i - 1}, {k, j, i + 1}};
                PetscScalar values[] = {6, -1, -1, -1, -1, -1, -1};
                int edge = !i || !j || !k || i == part.mx - 1 || j == part.my - 1 || k == part.mz - 1;
                PetscCall(MatSetValuesStencil(matrix, 1, at, edge ? 1 : 7, at, values, ADD_VALUES));
            }
    PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(DMCreateGlobalVector(grid, &right));
    PetscCall(VecDuplicate(right, &solution));
    PetscCall(VecSet(right, 1));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &solver));
    PetscCall(KSPSetOperators(solver, matrix, matrix));
    PetscCall(KSPSetFromOptions(solver));
    PetscCall(KSPSolve(solver, right, solution));
    return PetscFinalize();
}
